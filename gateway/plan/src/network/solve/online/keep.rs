//! Chooses which streams keep their slots.
//!
//! Those whose slots collide make a graph, and the ones that give way must cover its edges.

use super::crowd::Crowd;
use crate::gateway::Slot;
use crate::network::solve::calendar::recurs_within;
use crate::network::sorting::sort_within;
use crate::network::{OldStream, StreamId};

impl Crowd<'_> {
    /// Gives as many streams as it can the slots that they wish for. A stream that `was` not
    /// running gives way to any that was.
    pub fn keep(&mut self, wishes: &[Option<Slot>], were: &[Option<&OldStream>]) {
        for ((id, wish), was) in self.streams().zip(wishes).zip(were) {
            let serves =
                |slot: &Slot| slot.every == self.every(id) && slot.offset <= self.latest(id);
            self.offsets[id.index()] = wish.filter(serves).map(|slot| slot.offset);
            self.homes[id.index()] = was.and(self.offset(id));
        }
        // The stream with the fewest collisions stays, and those that it collides with do not.
        let collisions = self.collisions();
        let mut counts: Vec<_> = collisions.iter().map(Vec::len).collect();
        let mut open: Vec<_> = self.streams().filter(|id| counts[id.index()] > 0).collect();
        while let Some(&stays) = open
            .iter()
            .min_by_key(|id| (were[id.index()].is_none(), counts[id.index()], self.reach(**id)))
        {
            for goes in &collisions[stays.index()] {
                if self.offsets[goes.index()].take().is_some() {
                    collisions[goes.index()].iter().for_each(|other| counts[other.index()] -= 1);
                }
            }
            open.retain(|id| counts[id.index()] > 0 && self.offset(*id).is_some());
        }
    }

    /// For each stream, those that it collides with.
    fn collisions(&self) -> Vec<Vec<StreamId>> {
        let mut collisions = vec![Vec::new(); self.offsets.len()];
        let mut windows = Vec::new();
        for bookings in self.crossings.by_link() {
            // Windows that never overlap within a column never do at all.
            windows.clear();
            windows.extend(bookings.iter().filter_map(|booking| {
                let offset = self.offset(booking.stream)?;
                Some(((offset + booking.start - booking.early) % self.column, offset, booking))
            }));
            sort_within(self.column, &mut windows, |(opens, ..)| *opens);
            for (at, &(opens, offset, booking)) in windows.iter().enumerate() {
                let wrapped = windows[..at].iter().map(|w| (w.0 + self.column, w.1, w.2));
                let later = windows[at + 1..].iter().copied().chain(wrapped);
                for (_, theirs, other) in later.take_while(|w| w.0 < opens + booking.window) {
                    let (a, b, shift) = (booking.stream, other.stream, theirs - offset);
                    let (from, to) = booking.collision(other);
                    if recurs_within(self.every(a).gcd(self.every(b)), (from + shift, to + shift))
                        && !collisions[a.index()].contains(&b)
                    {
                        collisions[a.index()].push(b);
                        collisions[b.index()].push(a);
                    }
                }
            }
        }
        collisions
    }

    /// Returns streams to the offsets that they had, where those have fallen free again.
    pub fn return_home(&mut self) {
        for id in self.streams() {
            let home = self.homes[id.index()].filter(|home| self.offset(id) != Some(*home));
            if home.is_some_and(|home| self.in_the_way(id, home).next().is_none()) {
                self.offsets[id.index()] = home;
            }
        }
    }
}
