"""The bundled studies, a folder each: `scenario.toml` and `study.py`."""
