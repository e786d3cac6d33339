"""Saving holds Ctrl-C back for a moment, and leaves the handlers as they were."""

import signal

import pytest

from ccopf.folders import staging


def test_a_handler_of_the_program_that_embeds_python_is_left_alone(monkeypatch, tmp_path):
    handlers = {signal.SIGINT: None, signal.SIGTERM: signal.SIG_DFL}

    def swap(number, handler):
        if handler is None:
            raise TypeError("signal handler must be signal.SIG_IGN, signal.SIG_DFL, or a callable object")
        before, handlers[number] = handlers[number], handler
        return before

    with monkeypatch.context() as patch:
        patch.setattr(signal, "getsignal", handlers.get)
        patch.setattr(signal, "signal", swap)
        with staging.staged(tmp_path / "out") as stage:
            (stage / "a").touch()
    assert (tmp_path / "out/a").exists()
    assert handlers == {signal.SIGINT: None, signal.SIGTERM: signal.SIG_DFL}


def test_ctrl_c_arrives_after_the_block_even_if_that_fails():
    before, reached = signal.signal(signal.SIGINT, signal.default_int_handler), []
    try:
        with pytest.raises(KeyboardInterrupt), staging._uninterrupted():
            signal.raise_signal(signal.SIGINT)
            reached.append(True)
            raise OSError
        assert (reached, signal.getsignal(signal.SIGINT)) == ([True], signal.default_int_handler)
    finally:
        signal.signal(signal.SIGINT, before)
