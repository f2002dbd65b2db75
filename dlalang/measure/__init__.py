"""Timing compiled code: shuffled repetitions, pinned threads, and the peaks of the machine."""
