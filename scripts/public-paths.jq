# Lists the public paths in a crate's rustdoc JSON, down to the items of its modules. Unlike cargo-semver-checks, it
# sees what the crate re-exports from others, such as `ensue::Uuid` and the macros.

def is_hidden: any(.attrs[]?; . == {other: "#[doc(hidden)]"});

.index as $index
| def paths_in($path):
    .inner.module.items[]? | $index[tostring] | select(.visibility == "public" and (is_hidden | not))
    | .inner.use as $use
    # An item of another crate is not in the index, and becomes null.
    | if $use then $index[$use.id | tostring] else . end
    | select(is_hidden | not)
    | if $use.is_glob | not then "\($path)::\($use.name // .name)" as $inner | $inner, paths_in($inner)
      elif .inner.module then paths_in($path)
      else "\($path)::* from \($use.source)"
      end;
  $index[.root | tostring] | paths_in(.name)
