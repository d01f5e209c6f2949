"""Queues whose work is put off for as long as CUDA would allow, so that a missing wait changes the answer."""

from collections import deque


class Stream:
    def __init__(self, device, blocking):
        self.device = device
        self.blocking = blocking  # takes turns with the device's default stream
        self.pending, self.n_done = deque(), 0

    def mark(self):
        """The point that the stream reaches once all the work queued so far is done."""
        return Mark(self, self.n_done + len(self.pending))


class Mark:
    def __init__(self, stream, position):
        self.stream, self.position = stream, position

    def reached(self):
        return self.stream.n_done >= self.position

    def reach(self):
        while not self.reached():
            self.stream.n_done += 1
            self.stream.pending.popleft()()
