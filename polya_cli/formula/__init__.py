"""The formula language of scores, amounts and measures: its parser, its binding to a network, and its evaluator."""
