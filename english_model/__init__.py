"""Makes the built-in model: ``python -m english_model CORPUS OUT.zip``. It is not in the wheel."""
