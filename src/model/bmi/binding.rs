//! The 41 functions of BMI 2.0 in one shape, which each language's adapter implements.

use std::ffi::{CStr, CString, c_void};

use crate::call::Calling;
use crate::error::Result;
use crate::model::caller::{Answer, Refusal, TEXT_BYTES};
use crate::model::clock::StepMode;
use crate::values::{NumberType, Variable};

macro_rules! functions {
    ($($variant:ident $name:literal),+ $(,)?) => {
        /// In the order of C's `struct Bmi`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Function { $($variant),+ }

        impl Function {
            pub const ALL: [Self; 41] = [$(Self::$variant),+];

            #[inline(always)]
            pub fn name(self) -> &'static str {
                [$($name),+][self as usize]
            }
        }
    };
}

functions! {
    Initialize "initialize", Update "update", UpdateUntil "update_until", Finalize "finalize",
    ComponentName "get_component_name", InputCount "get_input_item_count",
    OutputCount "get_output_item_count", InputNames "get_input_var_names",
    OutputNames "get_output_var_names", VarGrid "get_var_grid", VarType "get_var_type",
    VarUnits "get_var_units", VarItemsize "get_var_itemsize", VarNbytes "get_var_nbytes",
    VarLocation "get_var_location", CurrentTime "get_current_time", StartTime "get_start_time",
    EndTime "get_end_time", TimeUnits "get_time_units", TimeStep "get_time_step",
    GetValue "get_value", ValuePtr "get_value_ptr", GetAtIndices "get_value_at_indices",
    SetValue "set_value", SetAtIndices "set_value_at_indices", GridRank "get_grid_rank",
    GridSize "get_grid_size", GridType "get_grid_type", GridShape "get_grid_shape",
    GridSpacing "get_grid_spacing", GridOrigin "get_grid_origin", GridX "get_grid_x",
    GridY "get_grid_y", GridZ "get_grid_z", NodeCount "get_grid_node_count",
    EdgeCount "get_grid_edge_count", FaceCount "get_grid_face_count",
    EdgeNodes "get_grid_edge_nodes", FaceEdges "get_grid_face_edges",
    FaceNodes "get_grid_face_nodes", NodesPerFace "get_grid_nodes_per_face",
}

impl Function {
    #[inline(always)]
    pub fn takes_name(self) -> bool {
        (Self::VarGrid..=Self::VarLocation).contains(&self)
            || (Self::GetValue..=Self::SetAtIndices).contains(&self)
    }

    #[inline(always)]
    pub fn takes_grid(self) -> bool {
        self >= Self::GridRank
    }
}

/// One call. The two at-indices functions are never asked for: models disagree on where indices
/// start, so we select ourselves.
pub struct Request<'a> {
    pub function: Function,
    /// The variable, or for `initialize` the file.
    pub name: &'a CStr,
    pub grid: i32,
    /// The last argument of the C function. For `update_until`, the address of the time.
    pub data: *mut c_void,
    /// Of the array or the list of names at `data`, or of the variable for `get_value_ptr`.
    pub count: usize,
    pub number_type: NumberType,
}

impl<'a> Request<'a> {
    /// A call whose data, if it has any, is one number or one text.
    #[inline(always)]
    pub fn new<T>(function: Function, about: About<'a>, data: *mut T) -> Self {
        let (name, grid) = match about {
            About::Model => (c"", 0),
            About::Name(name) => (name, 0),
            About::Grid(grid) => (c"", grid),
        };
        Self { function, name, grid, data: data.cast(), count: 1, number_type: NumberType::Int }
    }
}

/// What a call is about.
#[derive(Clone, Copy)]
pub enum About<'a> {
    Model,
    Name(&'a CStr),
    Grid(i32),
}

/// Variables that each have `count` values of one type, and that lie packed in one buffer.
#[derive(Clone, Copy)]
pub struct Packed<'a> {
    pub names: &'a [CString],
    pub number_type: NumberType,
    pub count: usize,
}

impl<'a> Packed<'a> {
    /// Each of the variables is like `variable`.
    #[inline(always)]
    pub fn new(names: &'a [CString], variable: &Variable) -> Self {
        Self { names, number_type: variable.number_type, count: variable.count() }
    }

    #[inline(always)]
    pub fn bytes_each(&self) -> usize {
        self.count * self.number_type.bytes()
    }
}

/// The variable at which a loop over [`Packed`] ones stopped, and why.
pub enum Stopped<'a> {
    Refused(&'a CStr, Refusal),
    /// `get_var_nbytes` gave this many bytes, which is not what the buffer was made for.
    Resized(&'a CStr, i32),
}

pub type LoopResult<'a> = std::result::Result<(), Stopped<'a>>;

/// The functions of a model in one language. The loops of an exchange are methods here so that each
/// language gets a copy with its own [`call`](Self::call) inlined.
pub trait Binding {
    /// Makes an instance, for one `initialize` and one `finalize`.
    fn create(&self) -> Result<()>;

    /// # Safety
    /// There must be an instance, and `data` must be as the C function takes it.
    unsafe fn call(&self, request: &Request) -> Answer;

    fn step_mode(&self) -> StepMode {
        StepMode::WholeSteps
    }

    /// True if the binding has its own way to pass a communicator, and has used it.
    fn take_communicator(&self, _handle: i32) -> bool {
        false
    }

    /// # Safety
    /// There must be an instance.
    unsafe fn check_sizes<'a>(&self, variables: Packed<'a>, calling: &Calling) -> LoopResult<'a> {
        let expected = variables.bytes_each();
        for name in variables.names {
            let mut bytes = 0i32;
            calling.about(name.as_ptr());
            // SAFETY: there is room for an int.
            unsafe { self.call(&Request::new(Function::VarNbytes, About::Name(name), &mut bytes)) }
                .map_err(|refusal| Stopped::Refused(name, refusal))?;
            if bytes as usize != expected {
                return Err(Stopped::Resized(name, bytes));
            }
        }
        Ok(())
    }

    /// Calls `get_value` for each variable, or else `set_value`.
    ///
    /// # Safety
    /// There must be an instance, and `values` must have room for all the variables.
    unsafe fn copy_each<'a>(
        &self,
        function: Function,
        variables: Packed<'a>,
        values: *mut u8,
        calling: &Calling,
    ) -> LoopResult<'a> {
        let (Packed { names, number_type, count }, bytes) = (variables, variables.bytes_each());
        // Two plain constants let the compiler drop the tests for the other functions.
        let function = if function == Function::GetValue { function } else { Function::SetValue };
        for (index, name) in names.iter().enumerate() {
            let request =
                Request::new(function, About::Name(name), values.wrapping_add(index * bytes));
            calling.about(name.as_ptr());
            // SAFETY: as the caller vouches.
            unsafe { self.call(&Request { count, number_type, ..request }) }
                .map_err(|refusal| Stopped::Refused(name, refusal))?;
        }
        Ok(())
    }
}

/// Cuts a text that is too long.
///
/// # Safety
/// `into` must have room for [`TEXT_BYTES`].
pub unsafe fn write_text(into: *mut c_void, text: &[u8]) {
    let (into, length) = (into.cast::<u8>(), text.len().min(TEXT_BYTES - 1));
    // SAFETY: as the caller vouches.
    unsafe {
        into.copy_from(text.as_ptr(), length);
        into.add(length).write(0);
    }
}
