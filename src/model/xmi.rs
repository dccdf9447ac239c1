//! `xmi`: the plain exports of MODFLOW 6, Ribasim and SFINCS. Values go through live pointers.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::{ptr, slice};

use super::bmi::binding::{
    Answer, Binding, Function, Refusal, Request, StepMode, TEXT_BYTES, write_text,
};
use crate::error::{Error, Result};
use crate::model::library::Library;
use crate::values::MAX_RANK;

type Pointer = *mut c_void;
type Found<T> = std::result::Result<T, Refusal>;

/// A name, what it was last set to, and room for its values before a step is prepared.
type Input = (CString, Vec<u8>, Vec<u8>);

pub struct Xmi {
    library: Library,
    /// By function.
    functions: [Option<Pointer>; Function::ALL.len()],
    /// `prepare_time_step`, `do_time_step` and `finalize_time_step`.
    phases: Option<[Pointer; 3]>,
    inputs: RefCell<Vec<Input>>,
}

impl Xmi {
    pub fn load(library: Library) -> Result<Self> {
        for name in [
            "initialize",
            "update",
            "finalize",
            "get_current_time",
            "get_value_ptr",
            "get_var_type",
        ] {
            // SAFETY: only an address is taken.
            unsafe { library.required::<Pointer>(name) }?;
        }
        // SAFETY: as above.
        let address = |name: &str| unsafe { library.optional::<Pointer>(name) };
        let phases = || {
            Some([
                address("prepare_time_step")?,
                address("do_time_step")?,
                address("finalize_time_step")?,
            ])
        };
        Ok(Self {
            functions: Function::ALL.map(|function| address(function.name())),
            phases: phases(),
            inputs: RefCell::default(),
            library,
        })
    }

    fn export(&self, name: &str) -> Option<Pointer> {
        // SAFETY: only an address is taken.
        unsafe { self.library.optional(name) }
    }

    /// # Safety
    /// The export must take at most these two pointers. One that takes fewer ignores the rest.
    unsafe fn invoke(
        &self,
        export: Option<Pointer>,
        first: *const c_void,
        second: Pointer,
    ) -> Answer {
        type Export = unsafe extern "C-unwind" fn(*const c_void, Pointer) -> c_int;
        // SAFETY: as the caller vouches.
        self.explain(unsafe {
            std::mem::transmute::<Pointer, Export>(export.ok_or(Refusal::Absent)?)(first, second)
        })
    }

    fn explain(&self, status: c_int) -> Answer {
        if status == 0 {
            return Ok(());
        }
        // Ribasim does not cut its text to fit.
        let mut text = vec![0u8; 1 << 20];
        // SAFETY: this is its type, and the last byte stays 0.
        let reason = unsafe {
            let tell = self
                .library
                .optional::<unsafe extern "C-unwind" fn(*mut u8) -> c_int>("get_last_bmi_error");
            tell.map(|tell| tell(text.as_mut_ptr()));
            CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy()
        };
        Err(Refusal::Failed(
            format!("returned status {status} {}", reason.trim()).trim_end().to_owned(),
        ))
    }

    /// # Safety
    /// `answer` must have room for what the function writes.
    unsafe fn about<T>(&self, export: Option<Pointer>, name: &CStr, answer: *mut T) -> Answer {
        // SAFETY: as the caller vouches.
        unsafe { self.invoke(export, name.as_ptr().cast(), answer.cast()) }
    }

    fn pointer(&self, name: &CStr) -> Found<*mut u8> {
        let mut pointer = ptr::null_mut::<u8>();
        // SAFETY: there is room for a pointer.
        unsafe { self.about(self.functions[Function::ValuePtr as usize], name, &mut pointer) }?;
        if pointer.is_null() { Err(Refusal::Failed("gave NULL".into())) } else { Ok(pointer) }
    }

    /// The first word of such as `DOUBLE (12)`.
    fn type_name(&self, name: &CStr) -> Found<String> {
        let mut text = [0u8; TEXT_BYTES];
        // SAFETY: that is more room than any of them takes.
        unsafe { self.about(self.functions[Function::VarType as usize], name, &mut text) }?;
        let text = CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy();
        Ok(text.split([' ', '(']).next().unwrap_or_default().to_lowercase())
    }

    fn item_bytes(&self, name: &CStr) -> Found<c_int> {
        Ok(if matches!(&*self.type_name(name)?, "double" | "float64") { 8 } else { 4 })
    }

    fn all_bytes(&self, name: &CStr) -> Found<c_int> {
        let (mut rank, mut shape): (c_int, [c_int; 2 * MAX_RANK]) = (0, Default::default());
        // SAFETY: there is room for an int, and for a shape of any rank.
        unsafe {
            self.about(self.export("get_var_rank"), name, &mut rank)?;
            if rank > 0 {
                self.about(self.export("get_var_shape"), name, &mut shape)?;
            }
        }
        let bytes = shape
            .iter()
            .take(rank.max(0) as usize)
            .try_fold(self.item_bytes(name)?, |bytes, &n| bytes.checked_mul(n));
        bytes.ok_or(Refusal::Failed("gave a shape past 2 GiB".into()))
    }

    /// Preparing a step may load stresses from the input files, over what has been set.
    fn step(&self, [prepare, solve, conclude]: [Pointer; 3]) -> Answer {
        let (mut inputs, step) = (self.inputs.borrow_mut(), 0.0f64);
        // SAFETY: each variable had that many bytes when it was set, and these are the phases' types.
        unsafe {
            let live =
                |name: &CStr, bytes| Ok(slice::from_raw_parts_mut(self.pointer(name)?, bytes));
            for (name, _, before) in inputs.iter_mut() {
                let bytes = before.len();
                before.copy_from_slice(live(name, bytes)?);
            }
            self.invoke(Some(prepare), (&raw const step).cast(), ptr::null_mut())?;
            for (name, set, before) in inputs.iter() {
                let now = live(name, set.len())?;
                if now != before {
                    now.copy_from_slice(set);
                }
            }
            self.invoke(Some(solve), ptr::null(), ptr::null_mut())?;
            // Only this call tells of a solution that did not converge.
            self.invoke(Some(conclude), ptr::null(), ptr::null_mut())
        }
    }

    fn set(&self, name: &CStr, values: &[u8]) -> Answer {
        // SAFETY: the variable has as many bytes as the values.
        unsafe { self.pointer(name)?.copy_from(values.as_ptr(), values.len()) };
        if self.phases.is_some() {
            let mut inputs = self.inputs.borrow_mut();
            match inputs
                .iter_mut()
                .find(|(known, set, _)| **known == *name && set.len() == values.len())
            {
                Some((_, set, _)) => set.copy_from_slice(values),
                None => inputs.push((name.into(), values.into(), values.into())),
            }
        }
        match (name == c"zb").then(|| self.export("update_zbuv")).flatten() {
            // SAFETY: SFINCS's function for a new bed takes nothing.
            Some(refresh) => unsafe { self.invoke(Some(refresh), ptr::null(), ptr::null_mut()) },
            None => Ok(()),
        }
    }

    fn time_units(&self) -> Found<&'static str> {
        if self.export("get_var_address").is_none() && self.export("BMI_LENVARADDRESS").is_none() {
            return Ok("s");
        }
        // SAFETY: in MODFLOW this is an int.
        let code = unsafe { self.pointer(c"TDIS/ITMUNI")?.cast::<c_int>().read_unaligned() };
        Ok(["", "s", "min", "h", "d", "Julian_year"]
            .get(code as usize)
            .copied()
            .unwrap_or_default())
    }
}

impl Binding for Xmi {
    fn create(&self) -> Result<()> {
        self.inputs.borrow_mut().clear();
        Ok(())
    }

    fn step_mode(&self) -> StepMode {
        if self.functions[Function::UpdateUntil as usize].is_some() {
            StepMode::UntilOrPast
        } else {
            StepMode::OwnSteps
        }
    }

    fn take_communicator(&self, handle: i32) -> Result<bool> {
        // SAFETY: it takes the address of an int.
        match unsafe {
            self.invoke(self.export("initialize_mpi"), (&raw const handle).cast(), ptr::null_mut())
        } {
            Err(Refusal::Failed(reason)) => Err(Error::invalid(format!("initialize_mpi {reason}"))),
            answer => Ok(answer.is_ok()),
        }
    }

    unsafe fn call(&self, request: &Request) -> Answer {
        let &Request { function, name, grid, data, count, number_type } = request;
        let export = self.functions[function as usize];
        // SAFETY: the exports have the types of XMI, and the caller vouches for `data`.
        unsafe {
            match (function, self.phases) {
                (Function::Update, Some(phases)) => self.step(phases)?,
                (Function::Initialize, _) => self.about::<()>(export, name, ptr::null_mut())?,
                (Function::UpdateUntil, _) => {
                    let export: unsafe extern "C-unwind" fn(f64) -> c_int =
                        std::mem::transmute(export.ok_or(Refusal::Absent)?);
                    self.explain(export(*data.cast()))?;
                }
                (Function::InputNames | Function::OutputNames, _) => {
                    let width = self
                        .export("BMI_LENVARADDRESS")
                        .map_or(68, |length| (*length.cast::<c_int>()).max(1) as usize);
                    let mut flat = vec![0u8; count * width + 1];
                    self.invoke(export, flat.as_mut_ptr().cast(), ptr::null_mut())?;
                    for (index, name) in flat.chunks_exact(width).take(count).enumerate() {
                        write_text(*data.cast::<*mut c_char>().add(index) as Pointer, name);
                    }
                }
                (Function::VarType, _) => write_text(data, self.type_name(name)?.as_bytes()),
                (Function::VarItemsize, _) if export.is_none() => {
                    *data.cast() = self.item_bytes(name)?
                }
                (Function::VarNbytes, _) if export.is_none() => {
                    *data.cast() = self.all_bytes(name)?
                }
                (Function::TimeUnits, _) => write_text(data, self.time_units()?.as_bytes()),
                (Function::SetValue, _) => {
                    self.set(name, slice::from_raw_parts(data.cast(), count * number_type.bytes()))?
                }
                // These are absent, or mean something else than in BMI.
                (Function::GetValue | Function::VarUnits | Function::VarLocation, _) => {
                    return Err(Refusal::Absent);
                }
                _ if function > Function::GridType => return Err(Refusal::Absent),
                _ if function.takes_name() => self.about(export, name, data)?,
                _ if function.takes_grid() => {
                    self.invoke(export, (&raw const grid).cast(), data)?
                }
                _ => self.invoke(export, data, ptr::null_mut())?,
            }
        }
        Ok(())
    }
}
