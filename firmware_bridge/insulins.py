"""Which insulins are rapid, and which are long-acting and so never a bolus, whichever source names them."""

RAPID_NAMES = r"humalog|novolog|novorapid|apidra|fiasp|lyumjev|admelog|lispro|aspart"
LONG_ACTING_NAMES = (
    r"lantus|levemir|tresiba|toujeo|basaglar|semglee|awiqli|insulatard|protaphan|(humulin|novolin) [ni]\b"
    r"|glargin|detemir|degludec|icodec|isophan|\bnph\b"
)
