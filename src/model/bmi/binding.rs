//! The 41 functions of BMI 2.0 in one shape, which each language's adapter implements.

use std::ffi::{CStr, c_void};

use crate::error::Result;
use crate::model::caller::{Answer, TEXT_BYTES};
use crate::model::clock::StepMode;
use crate::values::NumberType;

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

    #[inline(always)]
    pub fn variable(&self) -> Option<&CStr> {
        self.function.takes_name().then_some(self.name)
    }
}

/// What a call is about.
#[derive(Clone, Copy)]
pub enum About<'a> {
    Model,
    Name(&'a CStr),
    Grid(i32),
}

/// The functions of a model in one language.
pub trait Binding {
    /// Makes an instance, for one `initialize` and one `finalize`.
    fn create(&self) -> Result<()>;

    /// # Safety
    /// There must be an instance, and `data` must be as the C function takes it.
    unsafe fn call(&self, request: &Request) -> Answer;

    fn step_mode(&self) -> StepMode {
        StepMode::WholeSteps
    }

    /// Where the instance keeps its data, if that is known. The address serves only to prefetch.
    fn state(&self) -> *const c_void {
        std::ptr::null()
    }

    /// Whether [`another`](Self::another) gives anything.
    fn can_share_library(&self) -> bool {
        true
    }

    /// A binding to the same loaded code, which has yet to [`create`](Self::create) its instance.
    fn another(&self) -> Result<Self>
    where
        Self: Sized;

    /// True if the binding has its own way to pass a communicator, and has used it.
    fn take_communicator(&self, _handle: i32) -> bool {
        false
    }
}

/// Writes a C string, and cuts one that is too long.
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
