//! Walks graphs and trees without recursion, since a chain may be as long as the input.

/// Every node, each after those that it has edges to. An edge to a node that is not earlier closes a cycle.
pub(crate) fn dependencies_first(edges: &[Vec<usize>]) -> Vec<usize> {
    let mut seen = vec![false; edges.len()];
    let mut order = Vec::with_capacity(edges.len());
    for root in 0..edges.len() {
        if std::mem::replace(&mut seen[root], true) {
            continue;
        }
        let mut path = vec![(root, edges[root].iter())];
        while let Some((node, rest)) = path.last_mut() {
            if let Some(&next) = rest.find(|&&next| !seen[next]) {
                seen[next] = true;
                path.push((next, edges[next].iter()));
            } else {
                order.push(*node);
                path.pop();
            }
        }
    }
    order
}

/// Every node of some trees, each before its children.
pub(crate) fn preorder<T: Copy>(mut pending: Vec<T>, children: impl Fn(T) -> Vec<T>) -> impl Iterator<Item = T> {
    pending.reverse();
    std::iter::from_fn(move || pending.pop().inspect(|&next| pending.extend(children(next).into_iter().rev())))
}
