//! Advancing the instances of a rank.

use super::Instances;
use crate::call::{Folder, ModelTime};
use crate::error::{Error, Quoted, Result};
use crate::memory;
use crate::model::traits::*;
use crate::schedule::Turn;

/// Entering a folder takes longer than a step of a small model, so it is done once for all instances, as long
/// as none is seen to leave it.
pub enum FolderUse {
    /// Each instance enters its folder before each advance.
    Apart,
    /// The first advance shows whether the instances stay in this folder.
    Untried(Folder),
    Kept(Folder),
}

impl Instances {
    pub(super) fn advance_all(&mut self, advance: &Advance, on_step: OnStep) -> Result<f64> {
        let Turn { time, elapsed, .. } = advance.turn;
        self.arrivals.resize(self.members.len(), time - elapsed.max(0.0));
        if advance.wants_steps
            && self.properties.reports_steps
            && !advance.is_own_step
            && elapsed > 0.0
        {
            self.advance_in_steps(advance, on_step)?;
        } else if let Some(arrival) = self.advance_in_lockstep(advance)? {
            self.arrivals.fill(arrival);
            return Ok(arrival);
        } else {
            let (plain, mut own_step) = (Advance { wants_steps: false, ..*advance }, None);
            if !advance.is_own_step {
                self.begin_side_by_side(|_| Some(plain));
            }
            self.each_member(elapsed > 0.0, |_, member, arrival| {
                *arrival = member.advance(&plain, &mut |length| {
                    own_step = Some(length);
                    Ok(())
                })?;
                Ok(())
            })?;
            own_step.filter(|_| advance.is_own_step).map_or(Ok(()), on_step)?;
        }
        // The member that is furthest off answers for all.
        let arrivals = self.failures.remaining().map(|index| self.arrivals[index]);
        let further = |worst: f64, own: f64| {
            if (own - time).abs() > (worst - time).abs() { own } else { worst }
        };
        Ok(arrivals.reduce(further).unwrap_or(time))
    }

    /// None if the members must be advanced one by one.
    fn advance_in_lockstep(&mut self, advance: &Advance) -> Result<Option<f64>> {
        let has_one_folder = matches!(self.folder_use, FolderUse::Kept(_));
        if advance.is_own_step || self.failures.drops || !has_one_folder {
            return Ok(None);
        }
        self.keeping_folder(|all| {
            all.repeats.current.set(0);
            let advanced = all.library().map_or(Ok(None), |it| it.advance_all(advance));
            advanced.map_err(|error| all.names.blame(0, error))
        })
    }

    /// A time method reads all instances after each step, so they take their steps together. Where their steps
    /// differ, each stands at the end of the step that covers the time that is reported.
    fn advance_in_steps(&mut self, advance: &Advance, on_step: OnStep) -> Result<()> {
        let (target, has_fixed_steps) = (advance.turn.time, self.properties.is_updated_per_step);
        let mut asked = std::mem::take(&mut self.asked);
        asked.clear();
        asked.resize(self.members.len(), target - advance.turn.elapsed);
        let earliest = self.failures.remaining().map(|index| self.arrivals[index]).reduce(f64::min);
        let mut now = earliest.unwrap_or(target - advance.turn.elapsed);
        loop {
            let mut parts = std::mem::take(&mut self.parts);
            parts.clear();
            parts.resize(self.members.len(), None);
            self.each_member(false, |index, member, arrival| {
                if asked[index] < target && (*arrival <= now || *arrival >= target) {
                    let step = next_step(member, has_fixed_steps, advance, target - *arrival)?;
                    let is_last = !(step > 0.0 && *arrival + step < target - 1e-6 * step);
                    let time = if is_last { target } else { *arrival + step };
                    let turn = Turn { time, elapsed: time - asked[index], ..advance.turn };
                    parts[index] = Some(Advance {
                        turn,
                        may_fall_short: is_last && advance.may_fall_short,
                        ..*advance
                    });
                }
                Ok(())
            })?;
            self.begin_side_by_side(|index| parts[index]);
            let mut next = f64::INFINITY;
            self.each_member(true, |index, member, arrival| {
                if let Some(part) = &parts[index] {
                    let (reached, time) = (member.advance(part, &mut |_| Ok(()))?, part.turn.time);
                    (*arrival, asked[index]) = (if time == target { reached } else { time }, time);
                }
                next = if *arrival > now { next.min(*arrival) } else { next };
                Ok(())
            })?;
            self.parts = parts;
            if now < target && self.failures.remaining().next().is_none() {
                next = target;
            }
            if next.is_infinite() || now >= target {
                self.asked = asked;
                return Ok(());
            }
            on_step(next - now)?;
            now = next;
        }
    }

    /// Calls `work` with each member and its last arrival. `moves` says that they take a step.
    #[inline(always)]
    fn each_member(
        &mut self,
        moves: bool,
        mut work: impl FnMut(usize, &mut dyn Model, &mut f64) -> Result<()>,
    ) -> Result<()> {
        if moves && !self.has_moved && self.members.len() > 1 && self.library().is_some() {
            return self.move_first_time(&mut work);
        }
        self.keeping_folder(|all| {
            for (index, arrival) in all.arrivals.iter_mut().enumerate() {
                // Thousands of instances do not fit the cache.
                all.members
                    .get(index + 5)
                    .inspect(|later| memory::prefetch(&raw const ***later, 256));
                all.repeats.current.set(index);
                all.failures.attempt(index, || work(index, &mut *all.members[index], arrival))?;
            }
            Ok(())
        })
    }

    /// Does `work` in the folder that the members are expected to stay in, if there is one.
    #[inline(always)]
    fn keeping_folder<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let kept = match &self.folder_use {
            FolderUse::Kept(folder) => Some(folder.keep()?),
            _ => None,
        };
        let outcome = work(self)?;
        if kept.is_some()
            && matches!(&self.folder_use, FolderUse::Kept(folder) if !folder.is_current())
        {
            self.folder_use = FolderUse::Apart;
            log::warn!(
                "an instance of component {} has changed the working directory {ModelTime}, so the instances after \
                 it took that step in another folder. To prevent this, add library=\"private\" to <instances>",
                Quoted(&self.names.component)
            );
        }
        Ok(outcome)
    }

    /// The first step of instances that share a library shows whether they can.
    #[cold]
    fn move_first_time(
        &mut self,
        work: &mut dyn FnMut(usize, &mut dyn Model, &mut f64) -> Result<()>,
    ) -> Result<()> {
        let (first, last) = (self.first_index(), self.failures.remaining().last().unwrap_or(0));
        let time_of_last =
            |all: &Self| all.members[last].time(Time::Current).ok().map(f64::to_bits);
        let before = time_of_last(self);
        for index in 0..self.members.len() {
            self.repeats.current.set(index);
            self.failures.attempt(index, || {
                work(index, &mut *self.members[index], &mut self.arrivals[index])
            })?;
            if index == first && first < last && time_of_last(self) != before {
                return Err(Error::invalid(format!(
                    "a step of component {} has moved the clock of {}, so this model keeps its state in global \
                     variables. Add library=\"private\" to <instances>",
                    self.names.of(first),
                    self.names.of(last)
                )));
            } else if matches!(&self.folder_use, FolderUse::Untried(folder) if !folder.is_current())
            {
                self.folder_use = FolderUse::Apart;
            }
        }
        if let FolderUse::Untried(folder) = &self.folder_use {
            self.folder_use = FolderUse::Kept(folder.clone());
            self.members
                .iter()
                .filter_map(|it| it.shared_library())
                .for_each(|it| it.join_lockstep());
        }
        self.has_moved = true;
        Ok(())
    }
}

/// The length of a member's next step within the `left` seconds of an advance, or 0 if it is to take them at once.
fn next_step(
    member: &mut dyn Model,
    has_fixed_steps: bool,
    advance: &Advance,
    left: f64,
) -> Result<f64> {
    while let Some(own) = member.own_steps().filter(|own| own.choice() == StepChoice::Model) {
        let now = member.time(Time::Current)?;
        match own.next_step_end(now + left)? {
            // A step without any length would hide those after it.
            Some(end) if end <= now => {
                _ = member.advance(&Advance { is_own_step: true, ..*advance }, &mut |_| Ok(()))?
            }
            end => return Ok(end.map_or(0.0, |end| end - now)),
        }
    }
    if has_fixed_steps { member.time(Time::Step) } else { Ok(0.0) }
}

/// Instances can take their own steps as a master only if all take the same.
impl OwnSteps for Instances {
    fn choice(&self) -> StepChoice {
        if self.hides_steps() { StepChoice::Runner } else { StepChoice::Model }
    }

    fn hides_steps(&self) -> bool {
        self.first().own_steps().is_none_or(|own| own.choice() != StepChoice::Model)
    }

    fn next_step_end(&self, until: f64) -> Result<Option<f64>> {
        let end_of = |member: &dyn Model| {
            member.own_steps().map_or(Ok(None), |own| own.next_step_end(until))
        };
        let mut ends = self.members.iter().enumerate().filter_map(|(index, member)| {
            self.failures.attempt(index, || Ok((index, end_of(&**member)?))).transpose()
        });
        let Some((first_index, first)) = ends.next().transpose()? else {
            return self.failures.first_remaining().map(|_| None);
        };
        for end in ends {
            let (index, end) = end?;
            if end != first {
                return Err(Error::invalid(format!(
                    "components {} and {} take different steps {ModelTime}, so the block cannot follow theirs. Give it \
                     only groups with a <time>, at least one",
                    self.names.of(first_index),
                    self.names.of(index)
                )));
            }
        }
        Ok(first)
    }
}
