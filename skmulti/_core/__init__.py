"""Messages, parameter checks, the printed summary and type aliases."""
