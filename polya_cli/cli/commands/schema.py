"""The command `polya schema`."""

import json

from polya_cli.cli.options import Plugins


def schema(plugins: Plugins = None) -> None:
    """Print the JSON Schema of a spec, which lists and describes every key.

    An editor can use it to complete keys, explain them and mark mistakes as you type. Save it beside your spec, and
    start the spec with the line `# yaml-language-server: $schema=polya.schema.json`.
    """
    from polya_cli.policies.plugins import load_plugins
    from polya_cli.spec.json_schema import json_schema

    load_plugins(plugins or ())
    print(json.dumps(json_schema(), indent=2))
