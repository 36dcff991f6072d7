"""The command line. `fpso NAME` is the module NAME, with `configure` and `run`."""
