//! An XMI kernel's life cycle, variables and grids.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashSet;
use std::ffi::{CStr, c_char, c_int};
use std::path::Path;
use std::sync::Once;

use super::exports::Exports;
use super::inputs::Input;
use super::modflow_grid::{self, Nodes};
use super::profile::{Family, Profile, Refresh};
use super::stepping::Steps;
use super::stress_lists::StressList;
use super::{overview, sfincs_grid};
use crate::config::Side;
use crate::error::{Error, Quoted, Result};
use crate::model::caller::{TEXT_BYTES, c_name, text_in};
use crate::model::clock::Stepping;
use crate::model::clocked::{Calls, Packed};
use crate::model::library::Library;
use crate::model::name_lists::NameLists;
use crate::model::traits::{Communicator, GridUse, Grids};
use crate::model::variables::Overview;
use crate::regrid::Piece;
use crate::time::Date;
use crate::values::{Variable, bytes_of, grow_to};

pub struct Kernel {
    pub exports: Exports,
    profile: Cell<&'static Profile>,
    pub steps: Steps,
    epoch: Cell<Option<Date>>,
    /// The names that the kernel lists. MODFLOW logs an error when it is asked for any other.
    listed: OnceCell<HashSet<String>>,
    pub inputs: RefCell<Vec<Input>>,
    pub stress_lists: RefCell<Vec<StressList>>,
}

impl Kernel {
    pub fn new(component: &str, library: Library) -> Result<Self> {
        let exports = Exports::new(component, library)?;
        let (profile, steps) = (Profile::by_exports(&exports).into(), Steps::new(&exports));
        let (epoch, listed, inputs, stress_lists) = Default::default();
        Ok(Self { exports, profile, steps, epoch, listed, inputs, stress_lists })
    }

    pub fn profile(&self) -> &'static Profile {
        self.profile.get()
    }

    pub fn has(&self, name: &str) -> bool {
        let listed =
            self.listed.get_or_init(|| self.names(Side::Source).into_iter().flatten().collect());
        // SAFETY: no byte is asked for.
        listed.contains(name)
            || (listed.is_empty() && unsafe { self.exports.memory(&c_name(name), 0) }.is_ok())
    }

    /// Notes where the kernel logs, and warns of an `<inputFile>` that it does not read.
    fn apply_profile(&self, file: &CStr) {
        let (caller, profile) = (&self.exports.caller, self.profile());
        if let Some(files) = profile.log_files {
            caller
                .callee
                .own_log
                .get_or_init(|| format!("{files} in {}", caller.folder().display()));
        }
        let (written, folder) = (file.to_string_lossy(), caller.folder());
        let is_it = |path: &Path| [Path::new("."), folder].into_iter().any(|it| it == path);
        if let Some(read) = profile.input_file.filter(|_| caller.is_root() && !written.is_empty())
            && folder.join(&*written) != folder.join(read)
            && !is_it(Path::new(&*written))
        {
            warning!(
                "component {} ignores its <inputFile> {}: {} reads {read} in its <workingDir>, {}",
                caller.component(),
                Quoted(&written),
                profile.name,
                folder.display()
            );
        }
    }

    /// Some releases of Ribasim need this first. Julia starts only once in a process.
    fn start_julia(&self) -> Result<()> {
        type Start = unsafe extern "C-unwind" fn(c_int, *const *const c_char);
        static STARTED: Once = Once::new();
        // SAFETY: this is its type, and it gets no arguments.
        let Some(start) = (unsafe { self.exports.library.optional::<Start>("init_julia") }) else {
            return Ok(());
        };
        // SAFETY: as above.
        self.exports
            .caller
            .attempt("init_julia", |_| STARTED.call_once(|| unsafe { start(0, &c"".as_ptr()) }))
    }

    fn start(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()> {
        let (exports, with_mpi) = (&self.exports, self.exports.function("initialize_mpi"));
        let is_modflow = self.profile().family == Family::Modflow;
        // SAFETY: the first takes the address of an int, and the second a C string or nothing. Without
        // the first, the configuration names a variable for the handle, and says that it is an int.
        let started = unsafe {
            match communicator {
                // It calls `initialize` itself.
                Some(Communicator { handle, .. }) if with_mpi.exists() => {
                    exports.call(with_mpi, &handle)
                }
                Some(Communicator { is_needed: true, .. }) if is_modflow => {
                    return Err(Error::invalid(format!(
                        "component {} is a serial build of MODFLOW 6. Use a parallel build, or list one rank",
                        exports.caller.component()
                    )));
                }
                communicator => {
                    if let Some(Communicator { variable, handle, .. }) =
                        communicator.filter(|_| !is_modflow)
                    {
                        exports
                            .memory(&c_name(variable), 4)?
                            .copy_from_slice(&handle.to_ne_bytes());
                    }
                    exports.call(exports.function("initialize"), file.as_ptr())
                }
            }
        };
        started.map_err(|error| exports.with_own_log(error))
    }

    fn refresh(&self, refreshes: &[Refresh], name: &CStr) -> Result<()> {
        let wanted = refreshes.iter().filter(|it| it.variable == name);
        let functions = wanted.map(|it| self.exports.function(it.function));
        functions.filter(|it| it.exists()).try_for_each(|function| self.exports.run(function))
    }

    fn values<'a>(&self, name: &CStr, like: Packed) -> Result<&'a mut [u8]> {
        self.exports.values(name, like.number_type.bytes(), like.bytes_each)
    }

    /// Writes one whole variable, of which the values that `are_new`, or else all, come from outside.
    fn write_one(
        &self,
        name: &CStr,
        like: Packed,
        values: &[u8],
        are_new: Option<&[bool]>,
    ) -> Result<()> {
        self.values(name, like)?.copy_from_slice(values);
        if self.steps.has_phases() {
            let mut inputs = self.inputs.borrow_mut();
            let index =
                inputs.iter().position(|it| it.is_for(name, values.len())).unwrap_or(inputs.len());
            if index == inputs.len() {
                inputs.push(Input::new(name, like.number_type.bytes(), values.len())?);
                self.note_new_input(name);
            }
            inputs[index].note(values, are_new);
        }
        self.refresh(self.profile().after_writing, name)
    }

    #[cold]
    fn note_new_input(&self, name: &CStr) {
        self.with_stress_list(name, |_| ());
        let text = name.to_string_lossy();
        if self.profile().used_at_start.iter().any(|end| text.ends_with(end)) {
            warning!(
                "component {} has worked out its conductances from {} at its start, so a new value does not \
                 change them. Give it in the model's input",
                self.exports.caller.component(),
                Quoted(&text)
            );
        }
    }

    /// Follows the entries of a variable from now on. None if it is no stress.
    fn with_stress_list<T>(
        &self,
        name: &CStr,
        work: impl FnOnce(&mut StressList) -> T,
    ) -> Option<T> {
        let mut lists = self.stress_lists.borrow_mut();
        let index = lists.iter().position(|it| *it.variable == *name).unwrap_or(lists.len());
        if index == lists.len() && self.profile().family == Family::Modflow {
            lists.extend(StressList::of(&self.exports, name, |name| self.has(name)));
        }
        lists.get_mut(index).map(work)
    }

    fn modflow_piece(&self, name: &str) -> Result<Piece> {
        let (exports, model) = (&self.exports, name.split('/').next().unwrap_or_default());
        let no_grid = || {
            Error::invalid("its values are not one for each cell, or for each entry of a package")
        };
        if !self.has(&format!("{model}/DIS/MSHAPE")) {
            return Err(no_grid());
        }
        let (nodes, name) = (Nodes::read(exports, model)?, c_name(name));
        let entries = self.with_stress_list(&name, |list| list.nodes(exports)).transpose()?;
        let is_stress = entries.is_some();
        let cells = match entries {
            Some(entries) => nodes.cells_of_entries(entries),
            None => nodes.cells_of(exports.describe(&name)?.count()).ok_or_else(no_grid)?,
        };
        if cells.iter().all(Option::is_none) {
            return Err(Error::invalid("its package lists no cell in the first stress period"));
        }
        modflow_grid::piece(exports, model, &nodes, cells, is_stress)
    }
}

impl Calls for Kernel {
    fn initialize(&self, file: &CStr, communicator: Option<Communicator>) -> Result<()> {
        self.apply_profile(file);
        self.start_julia()?;
        self.start(file, communicator)?;
        if self.profile().family == Family::Other {
            self.profile.set(Profile::by_variables(&self.exports));
            self.apply_profile(file);
        }
        let (caller, profile) = (&self.exports.caller, self.profile());
        self.epoch.set((profile.read_epoch)(caller.folder()));
        if profile.family == Family::Modflow {
            self.steps.find_modflow_variables(|name| self.has(name));
        }
        if let Some(harm) = profile.harm_of_two.filter(|_| profile.note_start()) {
            let (component, kernel) = (caller.component(), profile.name);
            warning!(
                "component {component} is a second {kernel} in this process: {harm}. Give each its own rank, or <isolation>process</isolation>"
            );
        }
        Ok(())
    }

    fn finalize(&self) -> Result<()> {
        self.profile().harm_of_two.inspect(|_| self.profile().note_end());
        self.steps.report_failed_steps(&self.exports);
        self.exports.run(self.exports.function("finalize"))
    }

    /// XMI gives the names in one flat buffer, each padded to a length that the library exports.
    fn names(&self, side: Side) -> Result<Vec<String>> {
        let (counter, list) = match side {
            Side::Source => ("get_output_item_count", "get_output_var_names"),
            Side::Target => ("get_input_item_count", "get_input_var_names"),
        };
        let (exports, mut count): (_, c_int) = (&self.exports, 0);
        // SAFETY: there is room for an int, and then for that many names.
        unsafe {
            exports.call(exports.function(counter), &raw mut count)?;
            let count = NameLists::checked_count(&exports.caller, counter, count)?;
            let width = exports.library.optional::<*const c_int>("BMI_LENVARADDRESS");
            let width = width.map_or(68, |width| (*width).max(1) as usize);
            let mut flat = vec![0u8; count * width + 1];
            if count > 0 {
                exports.call(exports.function(list), flat.as_mut_ptr())?;
            }
            Ok(flat.chunks_exact(width).map(text_in).filter(|name| !name.is_empty()).collect())
        }
    }

    fn describe(&self, name: &CStr) -> Result<Variable> {
        self.exports.describe(name)
    }

    fn read<'a>(&self, variables: Packed, copy: &'a mut Vec<u64>) -> Result<&'a [u8]> {
        let Packed { names, bytes_each, .. } = variables;
        names.iter().try_for_each(|name| self.refresh(self.profile().before_reading, name))?;
        if let [name] = names {
            return Ok(self.values(name, variables)?);
        }
        grow_to(copy, names.len() * bytes_each)?;
        let copy = bytes_of(copy, names.len() * bytes_each);
        for (name, slot) in names.iter().zip(copy.chunks_mut(bytes_each)) {
            slot.copy_from_slice(self.values(name, variables)?);
        }
        Ok(copy)
    }

    fn write(&self, variables: Packed, values: &[u8]) -> Result<()> {
        let mut pairs = variables.names.iter().zip(values.chunks(variables.bytes_each.max(1)));
        pairs.try_for_each(|(name, values)| self.write_one(name, variables, values, None))
    }

    fn write_some(&self, variable: Packed, values: &[u8], are_new: &[bool]) -> Result<()> {
        self.write_one(&variable.names[0], variable, values, Some(are_new))
    }

    fn epoch(&self) -> Option<Date> {
        self.epoch.get()
    }

    fn complete(&self, overview: &mut Overview) {
        let (exports, mut text) = (&self.exports, [0u8; TEXT_BYTES]);
        // SAFETY: there is room for a name.
        let _ = unsafe { exports.call(exports.function("get_component_name"), text.as_mut_ptr()) };
        overview.title =
            Some(text_in(&text)).filter(|it| !it.is_empty()).unwrap_or(self.profile().name.into());
        overview::complete(self, overview);
    }

    fn grids(&self) -> Option<&dyn Grids> {
        matches!(self.profile().family, Family::Modflow | Family::Sfincs).then_some(self)
    }
}

impl Grids for Kernel {
    /// MODFLOW reads the entries of its packages when it prepares its first step. On several ranks that is
    /// collective, so the name alone must decide on it.
    fn prepare(&self, name: &str, purpose: GridUse) -> Result<()> {
        if self.profile().family != Family::Modflow || name.split('/').count() != 3 {
            return Ok(());
        }
        self.exports.caller.enter_to_compute()?;
        self.prepare_step()?;
        let watch = |list: &mut StressList| {
            if list.grid_use != Some(GridUse::Regridding) && purpose != GridUse::Comparison {
                list.grid_use = Some(purpose);
            }
            list.check(&self.exports, &[])
        };
        self.has(name)
            .then(|| self.with_stress_list(&c_name(name), watch))
            .flatten()
            .unwrap_or(Ok(()))
    }

    fn piece(&self, name: &str, _count: usize, _part: Option<usize>) -> Result<Piece> {
        match self.profile().family {
            Family::Modflow => self.modflow_piece(name),
            _ => sfincs_grid::piece(&self.exports),
        }
    }
}
