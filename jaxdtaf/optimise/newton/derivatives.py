"""The derivatives of a block's coefficients, for the polish.

They are taken in the link's own coordinates: the angles of rectangular chips, or else the real and
imaginary parts of its entries. A `Reparametrisation` carries them over to the search's variables.
"""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from scipy import fft, sparse

from jaxdtaf.devices import double_precision
from jaxdtaf.limits import cores
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.optimise.newton.sampled_blocks import SampledBlock, SampleRows, StretchedBlock, Vector

THREADED_FROM = 2**18  # numbers, under which more threads slow an FFT down
TANGENTS_AT_ONCE = 16  # which stay in a core's cache


class Reparametrisation:
    """The coordinates near one value of the variables, to second order."""

    def __init__(self, variables: Variables, values: Vector) -> None:
        self.variables, self.values, self.size = variables, values, len(values)
        self._jacobian = self._tangents = None
        if not variables.link.has_fast_paths:  # the variables are the coordinates
            with double_precision():
                self._tangents = np.asarray(_tangents(variables, values))
        elif variables.entry_link is not None:
            with double_precision():
                self._jacobian = np.asarray(_jacobian(variables, values))
            self.size = len(self._jacobian)

    def slopes(self, samples: SampledBlock) -> "Slopes":
        """The derivatives of these cuts here."""
        if self._tangents is not None:
            kind = EchoSlopes if isinstance(samples, StretchedBlock) else ChainSlopes
            return kind(samples, self.values, self._tangents)
        return (AngleSlopes if self._jacobian is None else EntrySlopes)(samples, self.values)

    def push(self, step: Vector) -> np.ndarray:
        """A step in the variables, as one in the coordinates."""
        return step if self._jacobian is None else self._jacobian @ step

    def pull(self, gradients: np.ndarray) -> np.ndarray:
        """Gradients in the coordinates, along the last axis, as gradients in the variables."""
        return gradients if self._jacobian is None else gradients @ self._jacobian

    def curvature(self, hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The Hessian in the variables of a function that has these two in the coordinates."""
        if self._jacobian is None:
            return hessian
        with double_precision():
            bend = np.asarray(_bend(self.variables, self.values, gradient))
        return bend + self._jacobian.T @ (hessian @ self._jacobian)


class AngleSlopes:
    """In a plain link, whose terms only turn."""

    def __init__(self, samples: SampledBlock, angles: Vector) -> None:
        self.samples, self.sequences = samples, samples.sequences(angles)

    def change(self, step: np.ndarray) -> Complex[np.ndarray, "cuts rank"]:
        """The change of the coefficients in a step, to first order."""
        return self.samples.project(1j * self.sequences * self.samples.block.turns(step))

    def jacobian(self, rows: SampleRows) -> Float[np.ndarray, "cuts points coordinates"]:
        """The gradient of Re(row·coefficients), for every row of every cut."""
        block, basis = self.samples.block, self.samples.basis
        length = block.link.length
        flat, shape = rows.reshape(-1, rows.shape[-1]), (*rows.shape[:2], length)
        phase_gradient = (-flat.real @ basis).reshape(shape) * self.sequences.imag[:, None]
        phase_gradient -= (flat.imag.copy() @ basis).reshape(shape) * self.sequences.real[:, None]
        gradient = np.zeros((*shape[:2], block.link.codes, length))
        for cut, (u, v, lag) in enumerate(zip(block.first, block.second, block.lags, strict=True)):
            if v != block.link.ones:
                np.negative(phase_gradient[cut], out=gradient[cut, :, v])
            gradient[cut, :, u, lag:] += phase_gradient[cut, :, : length - lag]
            if block.link.cyclic:
                gradient[cut, :, u, :lag] += phase_gradient[cut, :, length - lag :]
        return gradient.reshape(*shape[:2], block.link.variables)

    def add_curvature(self, hessian: np.ndarray, row: np.ndarray) -> None:
        """Add the Hessian of Σ Re(row·coefficients): a graph Laplacian."""
        block, diagonal = self.samples.block, np.zeros(len(hessian))
        for cut, bend in enumerate(-(row @ self.samples.basis * self.sequences).real):
            of_u, of_v = block.variables_of(cut)
            edge = bend[: len(of_u)]
            diagonal[of_u] += edge
            if not block.is_spectrum:
                diagonal[of_v] += edge
                hessian[of_v, of_u] -= edge
                hessian[of_u, of_v] -= edge
        hessian.flat[:: len(hessian) + 1] += diagonal


class EntrySlopes:
    """With a filter or a pulse. A coefficient is linear in u's entries and in v's conjugates."""

    def __init__(self, samples: SampledBlock, values: Vector) -> None:
        self.block, self.weights, link = (
            samples.block,
            samples.weights,
            samples.variables.entry_link,
        )
        assert link is not None
        self.link, self.pulse = link, link.pulse
        self.sent, self.received = samples.variables.rows(values)
        self.rows = self.link.codes * (1 if self.link.taps is None else 2)
        self.second = self.block.second + self.rows - self.link.codes  # among all the entries' rows

    def change(self, step: np.ndarray) -> Complex[np.ndarray, "cuts rank"]:
        entries = step.view(complex).reshape(self.rows, -1, 1)
        found = self._by_u @ entries[self.block.first]
        if not self.block.is_spectrum:
            found += self._by_v @ entries[self.second].conj()
        return found[..., 0]

    def jacobian(self, rows: SampleRows) -> Float[np.ndarray, "cuts points coordinates"]:
        # Re(g·z) has the gradient conj(g) in z's two parts.
        gradient = np.zeros((*rows.shape[:2], self.rows, self.link.width), complex)
        cuts = np.arange(len(rows))
        gradient[cuts, :, self.block.first] = (rows @ self._by_u).conj()
        if not self.block.is_spectrum:
            gradient[cuts, :, self.second] += rows @ self._by_v
        return gradient.view(float).reshape(*rows.shape[:2], -1)

    def add_curvature(self, hessian: np.ndarray, row: np.ndarray) -> None:
        if self.block.is_spectrum:
            return
        link, (pairs, which), terms = self.link, self.block.pairs, row @ self.weights
        blocks = hessian.reshape(self.rows, 2 * link.width, self.rows, 2 * link.width)
        for pair, (u, v) in enumerate(pairs):
            # The sum is Re(vᴴ·form·u), in the samples and then in the entries.
            form = np.zeros((link.length, link.length), complex)
            for cut in np.flatnonzero(which == pair):
                n = np.arange(*self.block.support[:, cut])
                form[n, (n + self.block.lags[cut]) % link.length] += terms[cut, n]
            form = link.unshaped(np.ascontiguousarray(link.unshaped(form.conj()).conj().T)).T
            real = np.kron(form.real, np.eye(2)) + np.kron(form.imag, [[0, -1], [1, 0]])
            v += self.rows - link.codes
            blocks[v, :, u] += real
            blocks[u, :, v] += real.T

    @cached_property
    def _by_u(self) -> Complex[np.ndarray, "cuts rank width"]:
        """Σ_m p[m + lag − n·rate]·weights[m]·conj(v[m]): one convolution serves every lag."""
        link, block = self.link, self.block
        seconds, which = np.unique(block.second, return_inverse=True)
        rows = self.weights * (1 if block.is_spectrum else self.received[seconds, None].conj())
        rows, lead = rows.reshape(len(seconds), -1, link.length), 0
        if self.pulse is not None:
            lead = len(self.pulse.unit) - 1
            size = fft.next_fast_len(count := link.of_pulse.length + lead)
            spectra = fft.fft(link.timing.split(rows), size)
            spectra *= fft.fft(self.pulse.unit[::-1], size)
            rows = link.timing.joined(fft.ifft(spectra)[..., :count])
        chip, pulse = np.divmod(np.arange(link.width), link.pulses)
        places = (link.rate * chip + lead) * link.pulses + pulse - block.lags[:, None]
        places = places % link.length if link.cyclic else places.clip(-1, rows.shape[-1])
        walled = np.pad(rows.mT, ((0, 0), (0, 1), (0, 0)))  # both −1 and the end are this zero
        return walled[which[:, None], places].mT

    @cached_property
    def _by_v(self) -> Complex[np.ndarray, "cuts rank width"]:
        """Σ_m conj(p[m − n·rate])·weights[m]·u[m + lag]."""
        link = self.link
        of_u = link.windows(self.sent, self.block.first, self.block.lags)
        if self.pulse is None:
            return self.weights * of_u[:, None]
        weights = self.pulse.windows(link.timing.split(self.weights)) * self.pulse.unit.conj()
        of_u = self.pulse.windows(link.timing.split(of_u))
        sums = of_u.transpose(2, 1, 0, 3) @ weights.transpose(2, 1, 3, 0)
        return sums.reshape(link.width, *sums.shape[2:]).transpose(1, 2, 0)


class ChainSlopes:
    """Through any chain: the samples' derivative in each variable, correlated with the samples.

    It has no second derivatives, so its steps are Gauss-Newton's.
    """

    def __init__(self, samples: SampledBlock, values: Vector, tangents: np.ndarray) -> None:
        block, (sent, received) = samples.block, samples.variables.rows(values)
        link, (pairs, which) = block.link, block.pairs
        size = (
            link.length
            if link.cyclic
            else fft.next_fast_len(link.length + np.abs(block.lags).max())
        )
        workers = cores() if tangents.size > THREADED_FROM else 1
        forward = partial(fft.fft, n=size, workers=workers)
        self.table = np.empty((len(block), len(samples.weights), len(values)), np.complex64)
        weights = samples.weights.conj().astype(np.complex64)
        for pair, (u, v) in enumerate(pairs):
            cuts = np.flatnonzero(which == pair)
            if block.is_spectrum:
                for cut in cuts:  # one for each pulse of a train
                    self.table[cut] = np.roll(weights, block.lags[cut], 1).conj() @ tangents[:, u].T
                continue
            of_u, own = forward(tangents[:, u]), forward(sent[u].astype(np.complex64))
            for rank, row in enumerate(weights):
                spectra = forward(tangents[:, v - link.codes] * row)
                np.conjugate(spectra, out=spectra)
                spectra *= own
                spectra += of_u * forward(received[v].astype(np.complex64) * row).conj()
                sums = fft.ifft(spectra, overwrite_x=True, workers=workers)
                self.table[cuts, rank] = sums[:, block.lags[cuts]].T

    def change(self, step: np.ndarray) -> Complex[np.ndarray, "cuts rank"]:
        return (self.table.reshape(-1, len(step)) @ step.astype(np.complex64)).reshape(
            len(self.table), -1
        )

    def jacobian(self, rows: SampleRows) -> Float[np.ndarray, "cuts points coordinates"]:
        rows = rows.astype(np.complex64)
        return (rows * self.table if rows.shape[-1] == 1 else rows @ self.table).real.astype(float)

    def add_curvature(self, hessian: np.ndarray, row: np.ndarray) -> None:
        """Nothing: Gauss-Newton leaves it out."""


class EchoSlopes(ChainSlopes):
    """The same for stretched echoes, whose derivatives are resampled by the short interpolator."""

    def __init__(self, samples: Any, values: Vector, tangents: np.ndarray) -> None:
        block, nodes, (pairs, which) = samples.block, samples.nodes, samples.block.pairs
        sent, received = (rows.astype(np.complex64) for rows in samples.variables.rows(values))
        size = fft.next_fast_len(block.link.length + 2 * nodes.spill + np.abs(block.lags).max())
        forward, back = (partial(f, n=size, workers=cores()) for f in (fft.fft, fft.ifft))
        self.table = np.empty((len(block), len(nodes.places), len(values)), np.complex64)
        for pair, (u, v) in enumerate(pairs):
            cuts, rows = (
                np.flatnonzero(which == pair),
                np.vstack([tangents[:, u], sent[u]]).T.copy(),
            )
            of_v, own = forward(tangents[:, v - len(sent)]).conj(), forward(received[v]).conj()
            for node, (sources, weights) in enumerate(zip(*nodes.taps, strict=True)):
                starts = np.arange(len(sources) + 1) * sources.shape[1]
                parts = weights.ravel().astype(np.complex64), sources.ravel(), starts
                echoes = forward((sparse.csr_array(parts, (len(sources), len(rows))) @ rows).T)
                sums = back(echoes[:-1] * own + echoes[-1] * of_v, overwrite_x=True)
                self.table[cuts, node] = sums[:, block.lags[cuts] + nodes.spill].T


Slopes = AngleSlopes | EntrySlopes | ChainSlopes


@jax.jit
def _tangents(variables: Variables, values: Array) -> Complex[Array, "variables rows samples"]:
    def rows(at: Array) -> Array:
        sent, received = variables.entries(at[:, None])
        entries = jnp.concatenate([sent] if received is sent else [sent, received])[..., 0]
        return variables.link.of_taps.shaped(entries)

    linear = jax.linearize(rows, values)[1]
    return jax.lax.map(
        lambda step: linear(step).astype(jnp.complex64),
        jnp.eye(len(values)),
        batch_size=TANGENTS_AT_ONCE,
    )


def _coordinates(variables: Variables, values: Array) -> Array:
    sent, received = variables.entries(values[:, None])
    entries = jnp.concatenate([sent] if received is sent else [sent, received]).ravel()
    return jnp.stack([entries.real, entries.imag], axis=1).ravel()


_jacobian: Any = jax.jit(jax.jacfwd(_coordinates, argnums=1))


@jax.jit
def _bend(variables: Variables, values: Array, gradient: Array) -> Array:
    return jax.hessian(lambda at: gradient @ _coordinates(variables, at))(values)
