"""The best receive filter for a given code: a second-order cone program."""
