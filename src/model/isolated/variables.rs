//! The variables and the ports of a model in a worker process. Each answer is checked against what was asked.

use std::ops::Range;
use std::rc::Rc;

use super::protocol::{Call, PortCall};
use super::remote::Remote;
use crate::config::{ItemKind, Side};
use crate::error::Result;
use crate::memory;
use crate::model::variables::{Description, Lending, LentArray, Overview, Ports, Variables};
use crate::values::{NumberType, Variable, bytes_of, grow_to};

/// From this many bytes on, values are used where they arrive. Fewer are copied out of the shared memory.
const LARGE: usize = 1 << 16;

impl Remote {
    fn checked(&self, variable: &Variable) -> Result<()> {
        let remade =
            Variable::new(variable.number_type, variable.shape().into(), variable.is_undeclared);
        remade.map(drop).map_err(|_| self.refuse(self.getter, "the shape of a variable is garbled"))
    }

    /// The host has made room for the answer by the earlier ones, so it must be no longer than those promise.
    pub fn answer_bmi(&self, name: &str, function: &str) -> Result<Option<Vec<u8>>> {
        let ask = |function: &str| {
            self.ask::<Option<Vec<u8>>>(
                "asking for its grid",
                Call::AnswerBmi { name: name.into(), function: function.into() },
            )
        };
        let Some(answer) = ask(function)? else { return Ok(None) };
        let mut lengths = self.grid_answers.borrow_mut();
        let first_length = *lengths.entry((name.into(), function.into())).or_insert(answer.len());
        match answer.len() == first_length {
            true => Ok(Some(answer)),
            false => Err(self.refuse("asking for its grid", "the grid has changed its size")),
        }
    }
}

impl Variables for Rc<Remote> {
    fn names(&self) -> Result<Vec<String>> {
        self.ask("listing its variables", Call::Names)
    }

    fn describe(&self, name: &str) -> Result<Variable> {
        let variable = self.ask(self.getter, Call::Describe(name.into()))?;
        self.checked(&variable).map(|()| variable)
    }

    fn holds_numbers(&self, name: &str) -> bool {
        self.ask(self.getter, Call::HoldsNumbers(name.into())).unwrap_or(true)
    }

    fn get(&self, name: &str, into: &mut [u8]) -> Result<bool> {
        let (is_found, values) =
            self.exchange(self.getter, Call::Get { name: name.into(), bytes: into.len() }, &[])?;
        if is_found && values.bytes != into.len() {
            return Err(self.refuse(self.getter, "it has sent too few or too many values"));
        } else if is_found {
            // SAFETY: the values are used at once.
            into.copy_from_slice(unsafe { values.get() });
        }
        Ok(is_found)
    }

    fn set(&self, name: &str, it: &Variable, parts: &[Range<usize>], from: &[u8]) -> Result<bool> {
        let call = Call::Set { name: name.into(), variable: it.clone(), parts: parts.into() };
        self.exchange(self.setter, call, from).map(|(is_found, _)| is_found)
    }

    fn ports(&self, side: Side) -> Box<dyn Ports> {
        Box::new(RemotePorts::new(self.clone(), Some(side)))
    }

    fn ports_for_results(&self) -> Box<dyn Ports> {
        Box::new(RemotePorts::new(self.clone(), None))
    }

    fn overview(&self) -> Overview {
        let failed = |error: crate::Error| Overview {
            deviations: vec![error.to_string()],
            ..Overview::default()
        };
        self.ask("listing its variables", Call::Overview).unwrap_or_else(failed)
    }
}

struct RemotePorts {
    remote: Rc<Remote>,
    /// The position of the set in the worker.
    set: Result<usize>,
    /// For each port, the bytes that it gives, counted on from those of the ports before it.
    ends: Vec<usize>,
    copy: Vec<u64>,
    /// The lent arrays that a log or a trace reads, which it has shown by asking for their type.
    observed: std::cell::RefCell<Vec<usize>>,
    lent: Vec<f64>,
}

impl RemotePorts {
    fn new(remote: Rc<Remote>, side: Option<Side>) -> Self {
        let (set, (copy, observed, lent)) =
            (remote.ask(remote.getter, Call::NewPorts(side)), Default::default());
        Self { remote, set, ends: vec![0], copy, observed, lent }
    }

    #[inline]
    fn call(&self, call: PortCall) -> Result<Call> {
        self.set.clone().map(|set| Call::Ports(set, call))
    }

    #[inline]
    fn fetch(&mut self, ports: Range<usize>, is_mean: Option<bool>) -> Result<&[u8]> {
        let (remote, bytes) = (&*self.remote, self.ends[ports.end] - self.ends[ports.start]);
        let call = self.call(PortCall::Read { ports, is_mean })?;
        let ((), values) = remote.decisive(remote.exchange(remote.getter, call, &[]))?;
        if values.bytes != bytes {
            return remote.decisive(Err(
                remote.refuse(remote.getter, "it has sent too few or too many values")
            ));
        }
        // SAFETY: they last until the model is next called, as `Ports::read` says. Calling another model of the same
        // worker ends them too, so then they are copied.
        let values = unsafe { values.get() };
        if bytes >= LARGE && !remote.is_shared {
            return Ok(values);
        }
        grow_to(&mut self.copy, bytes)?;
        bytes_of(&mut self.copy, bytes).copy_from_slice(values);
        Ok(bytes_of(&mut self.copy, bytes))
    }

    #[inline]
    fn put(&self, ports: Range<usize>, values: &[u8], are_new: Option<Vec<bool>>) -> Result<()> {
        let written = self.remote.exchange(
            self.remote.setter,
            self.call(PortCall::Write { ports, are_new })?,
            values,
        );
        self.remote.decisive(written).map(|((), _)| ())
    }
}

impl Ports for RemotePorts {
    fn add(&mut self, name: &str, kind: ItemKind) -> Result<Option<Description>> {
        let start = self.ends[self.ends.len() - 1];
        // A plain item gives a double even where its variable is absent.
        self.ends.push(start + if kind == ItemKind::Plain { size_of::<f64>() } else { 0 });
        let call = self.call(PortCall::Add { name: name.into(), kind });
        let found: Option<Description> = self
            .remote
            .decisive(call.and_then(|call| self.remote.ask(self.remote.getter, call)))?;
        if let Some(Description { variable, .. }) =
            found.as_ref().filter(|_| kind == ItemKind::Extended)
        {
            self.remote.checked(variable)?;
            self.ends.last_mut().into_iter().for_each(|end| *end += variable.bytes());
        }
        Ok(found)
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        self.fetch(ports, None)
    }

    fn read_step(&mut self, ports: Range<usize>, is_mean: bool) -> Result<&[u8]> {
        self.fetch(ports, Some(is_mean))
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        self.put(ports, values, None)
    }

    fn write_some(&mut self, ports: Range<usize>, values: &[u8], are_new: &[bool]) -> Result<()> {
        self.put(ports, values, Some(are_new.into()))
    }

    fn lending(&mut self) -> Option<&mut dyn Lending> {
        if self.remote.is_shared { Some(self) } else { None }
    }
}

/// The array itself stays in the worker, which both ends of a pointer item share.
impl Lending for RemotePorts {
    fn holds_doubles(&self, port: usize) -> bool {
        let holds = self
            .call(PortCall::HoldsDoubles(port))
            .and_then(|call| self.remote.ask(self.remote.getter, call));
        holds.unwrap_or(false).then(|| self.observed.borrow_mut().push(port)).is_some()
    }

    /// If this fails, so does the `borrow` that follows.
    fn lend(&mut self, port: usize) -> LentArray {
        let call = self
            .call(PortCall::Lend { port, sends_values: self.observed.borrow().contains(&port) });
        self.lent.clear();
        match call.and_then(|call| self.remote.exchange(self.remote.getter, call, &[])) {
            Ok((false, _)) => return LentArray::default(),
            Ok((true, values))
                if memory::reserve(&mut self.lent, values.bytes / 8, "a lent array").is_ok() =>
            {
                // SAFETY: the values are used at once.
                self.lent.extend(NumberType::Double.reals(unsafe { values.get() }));
            }
            _ => {}
        }
        LentArray::of_copy(&self.lent)
    }

    fn borrow(&mut self, port: usize, _copy: LentArray) -> Result<()> {
        self.remote
            .decisive(self.remote.ask(self.remote.setter, self.call(PortCall::Borrow(port))?))
    }
}
