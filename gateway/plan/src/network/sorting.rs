//! Sorts instants that are spread over a known span, by dealing them into buckets.

use tsngw_protocols::time::Duration;

/// So few are sorted by inserting each among those before it.
const FEW: usize = 16;

/// Sorts `items` by `instant`, which lies from zero to `span`. Equal ones keep their order.
pub(super) fn sort_within<T: Copy>(
    span: Duration,
    items: &mut Vec<T>,
    instant: impl Fn(&T) -> Duration,
) {
    if items.len() > FEW {
        let span = span.as_nanos().unsigned_abs();
        let shift = (span / items.len() as u64).max(2).ilog2() - 1;
        let bucket = |item: &T| (instant(item).as_nanos() >> shift) as usize;
        let mut next = vec![0_u32; (span >> shift) as usize + 1];
        items.iter().for_each(|item| next[bucket(item)] += 1);
        let (mut so_far, mut fullest) = (0, 0);
        for count in &mut next {
            (fullest, so_far, *count) = (fullest.max(*count), so_far + *count, so_far);
        }
        let mut dealt = items.clone();
        for item in &*items {
            let place = &mut next[bucket(item)];
            (dealt[*place as usize], *place) = (*item, *place + 1);
        }
        *items = dealt;
        if fullest as usize > 4 * FEW {
            return items.sort_by_key(instant);
        }
    }
    for mut at in 1..items.len() {
        let item = items[at];
        while at > 0 && instant(&items[at - 1]) > instant(&item) {
            (items[at], at) = (items[at - 1], at - 1);
        }
        items[at] = item;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn agrees_with_a_stable_sort_however_the_instants_crowd() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (span, used) in [(0, 0), (7, 7), (4_000_000, 4_000_000), (4_000_000_000, 90)] {
            for len in [0, 1, FEW, FEW + 1, 500] {
                let item = |n| (Duration::from_nanos(span - random.random_range(0..=used)), n);
                let mut items: Vec<_> = (0..len).map(item).collect();
                let mut expected = items.clone();
                expected.sort_by_key(|item| item.0);
                sort_within(Duration::from_nanos(span), &mut items, |item| item.0);
                assert_eq!(items, expected);
            }
        }
    }
}
