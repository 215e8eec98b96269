"""polya policies"""

from polya_cli.cli.options import Plugins
from polya_cli.cli.terminal import print_table

EXAMPLE = "polya policies --plugin my_policies.py"


def policies(plugins: Plugins = None) -> None:
    """List the policies, with their options and their numerals in the study."""
    from polya_cli.policies.base import NUMERALS
    from polya_cli.policies.catalogue import all_policies
    from polya_cli.policies.plugins import load_plugins

    load_plugins(plugins or ())
    numerals = {name: f"({numeral})" for numeral, name in NUMERALS.items()}
    rows = []
    for policy in all_policies():
        rows.append({"policy": policy.name, "study": numerals.get(policy.name, ""), "spends": policy.summary})
        for name, option in policy.options.model_fields.items():
            as_in_a_spec = str(option.default).lower() if isinstance(option.default, bool) else option.default
            default = " (required)" if option.is_required() else "" if option.default is None else f" = {as_in_a_spec}"
            line = f"· {name}{default}" + (f": {option.description}" if option.description else "")
            rows.append({"policy": "", "study": "", "spends": line})
    print_table(rows, left=("study", "spends"))
