//! An XMI kernel's clock, and the phases of its steps.

use std::cell::{Cell, OnceCell};
use std::ffi::{CString, c_int};

use super::exports::{Exports, Function};
use super::kernel::Kernel;
use super::profile::Family;
use crate::call::{self, ModelTime};
use crate::error::Result;
use crate::model::caller::{Caller, c_name};
use crate::model::clock::{StepMode, Stepping};
use crate::model::traits::Time;

/// The functions that a step calls are looked up once.
pub struct Steps {
    update: Function,
    update_until: Option<unsafe extern "C-unwind" fn(f64) -> c_int>,
    phases: Option<Phases>,
    /// In the order of [`Time`].
    times: [Function; 4],
    /// While a step is prepared and not solved: the time before it. MODFLOW's clock is then at its end already.
    prepared_from: Cell<Option<f64>>,
    modflow: OnceCell<ModflowVariables>,
    taken: Cell<u64>,
    /// How many of those did not converge, in a simulation that goes on after that.
    failed: Cell<u64>,
}

/// The three parts of a step, between which inputs can be set.
#[derive(Clone, Copy)]
struct Phases {
    prepare: Function,
    solve: Function,
    finish: Function,
}

/// The names of variables of four bytes, as far as the kernel has them.
struct ModflowVariables {
    is_at_end: Option<CString>,
    /// One for each solution.
    has_converged: Vec<CString>,
}

impl Steps {
    pub fn new(exports: &Exports) -> Self {
        // In a message, all three are the update.
        let [prepare, solve, finish] = ["prepare_time_step", "do_time_step", "finalize_time_step"]
            .map(|name| exports.function(name).called("update"));
        let has_phases = prepare.exists() && solve.exists() && finish.exists();
        let times = ["get_start_time", "get_end_time", "get_current_time", "get_time_step"];
        let (prepared_from, modflow, taken, failed) = Default::default();
        Self {
            update: exports.function("update"),
            // SAFETY: this is its type, with the time by value.
            update_until: unsafe { exports.library.optional("update_until") },
            phases: has_phases.then_some(Phases { prepare, solve, finish }),
            times: times.map(|name| exports.function(name)),
            prepared_from,
            modflow,
            taken,
            failed,
        }
    }

    pub fn has_phases(&self) -> bool {
        self.phases.is_some()
    }

    /// `has` tells whether a variable exists.
    pub fn find_modflow_variables(&self, has: impl Fn(&str) -> bool) {
        const MOST_SOLUTIONS: usize = 1000;
        let found = |name: &str| has(name).then(|| c_name(name));
        let has_converged =
            (1..=MOST_SOLUTIONS).map_while(|it| found(&format!("SLN_{it}/ICNVG"))).collect();
        self.modflow.get_or_init(|| ModflowVariables {
            is_at_end: found("TDIS/ENDOFSIMULATION"),
            has_converged,
        });
    }

    /// With CONTINUE, MODFLOW's status does not show a step that has not converged.
    fn has_converged(&self, exports: &Exports) -> bool {
        let mut names = self.modflow.get().into_iter().flat_map(|it| &it.has_converged);
        // SAFETY: see `ModflowVariables`.
        !names.any(|name| unsafe { exports.integer(name) }.is_ok_and(|flag| flag == 0))
    }

    pub fn report_failed_steps(&self, exports: &Exports) {
        let (caller, failed, taken) = (&exports.caller, self.failed.get(), self.taken.get());
        if failed > 0 && caller.is_root() {
            let files = caller.callee.own_log.get().map_or("", String::as_str);
            warning!(
                "component {} did not converge in {failed} of its {taken} steps, so its results may be wrong. See {files}",
                caller.component()
            );
        }
    }
}

impl Kernel {
    fn step_in_phases(&self, phases: Phases) -> Result<()> {
        let (exports, steps) = (&self.exports, &self.steps);
        self.prepare_step()?;
        let mut inputs = self.inputs.borrow_mut();
        for list in self.stress_lists.borrow_mut().iter_mut() {
            let input = inputs.iter().find(|input| input.name == list.variable);
            list.check(exports, input.map_or(&[], |input| &input.is_written))?;
        }
        inputs.iter_mut().try_for_each(|input| input.look(exports))?;
        steps.prepared_from.set(None);
        exports.run(phases.solve)?;
        inputs.iter_mut().try_for_each(|input| input.warn_if_overwritten(exports))?;
        let has_converged = steps.has_converged(exports);
        // Without CONTINUE, only this call reports a solution that did not converge.
        exports.run(phases.finish)?;
        steps.taken.set(steps.taken.get() + 1);
        if !has_converged
            && steps.failed.replace(steps.failed.get() + 1) == 0
            && exports.caller.is_root()
        {
            let component = exports.caller.component();
            warning!("component {component} did not converge in its step {ModelTime}, and goes on");
        }
        Ok(())
    }

    /// When SFINCS becomes unstable, it moves its clock to a second past its end and reports success.
    fn step_of_sfincs(&self) -> Result<()> {
        let before = self.read_time(Time::Current)?;
        self.exports.run(self.steps.update)?;
        let now = self.read_time(Time::Current)?;
        let has_jumped = |step: f64| (now - before - step).abs() > 1e-3 * step;
        if self.ask_time(Time::End).is_ok_and(|end| now == f64::from(end as f32 + 1.0))
            && self.step().is_some_and(has_jumped)
        {
            let failure = call::failure(
                &self.caller().callee,
                "update",
                "has given up, and skipped to its end",
            );
            return Err(self.exports.with_own_log(failure));
        }
        Ok(())
    }
}

impl Stepping for Kernel {
    fn caller(&self) -> &Caller {
        &self.exports.caller
    }

    fn step_mode(&self) -> StepMode {
        match (self.steps.update_until, self.profile().family) {
            (None, _) => StepMode::OwnSteps,
            (Some(_), Family::Sfincs) => StepMode::StepsUntilPast,
            (Some(_), _) => StepMode::UntilOrPast,
        }
    }

    /// XMI has no function for this. MODFLOW has a variable, and SFINCS and Ribasim count in seconds.
    fn time_units(&self) -> Result<String> {
        if self.profile().family != Family::Modflow {
            // Kernels that were made to be coupled to MODFLOW, such as MetaSWAP, may count in days.
            let is_like_modflow =
                self.steps.has_phases() && self.exports.function("BMI_LENVARADDRESS").exists();
            return Ok(if is_like_modflow { "" } else { "s" }.into());
        }
        // SAFETY: in MODFLOW this is an int.
        let code = unsafe { self.exports.integer(c"TDIS/ITMUNI") }?;
        let units = ["", "s", "min", "h", "d", "Julian_year"].get(code as usize);
        Ok(units.copied().unwrap_or_default().into())
    }

    fn read_time(&self, which: Time) -> Result<f64> {
        if let (Time::Current, Some(time)) = (which, self.steps.prepared_from.get()) {
            return Ok(time);
        }
        let mut time = 0.0f64;
        // SAFETY: there is room for a double.
        unsafe { self.exports.call(self.steps.times[which as usize], &raw mut time) }.map(|()| time)
    }

    fn prepare_step(&self) -> Result<Option<f64>> {
        let Some(phases) = self.steps.phases else { return Ok(None) };
        if self.steps.prepared_from.get().is_none() {
            let (now, mut inputs) = (self.read_time(Time::Current)?, self.inputs.borrow_mut());
            inputs.iter_mut().try_for_each(|input| input.look(&self.exports))?;
            self.exports.run(phases.prepare)?;
            self.steps.prepared_from.set(Some(now));
            inputs.iter().try_for_each(|input| input.restore(&self.exports))?;
        }
        Ok(self.ask_time(Time::Step).ok())
    }

    fn has_steps_left(&self) -> Option<bool> {
        let name = self.steps.modflow.get()?.is_at_end.as_ref()?;
        // SAFETY: see `ModflowVariables`.
        let is_at_end = unsafe { self.exports.integer(name) }.ok()? != 0;
        // The flag is set when the last step is prepared.
        Some(!is_at_end || self.steps.prepared_from.get().is_some())
    }

    fn update(&self) -> Result<()> {
        match self.steps.phases {
            Some(phases) => self.step_in_phases(phases),
            None if self.profile().family == Family::Sfincs => self.step_of_sfincs(),
            None => self.exports.run(self.steps.update),
        }
    }

    fn update_until(&self, time: f64) -> Result<()> {
        // SAFETY: see `Steps::new`.
        let call = || unsafe { self.steps.update_until.map(|call| call(time)) };
        let updated = self.caller().call("update_until", None, || self.exports.answer(call()));
        updated.map_err(|error| self.exports.with_own_log(error))
    }
}
