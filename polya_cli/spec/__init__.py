"""Specs: from a YAML file or a dict to checked experiments.

`load.load_spec` is the way in. It reads a `document.Document`, applies the `overrides` and the sweep, and has the
`validate` modules turn each case into the frozen types of `schema`. The pydantic models in those modules define
and describe every key, and `json_schema` publishes them.
"""
