//! The ports of all instances on a rank as one set, whose variables have a first dimension.

use std::ops::Range;

use super::InstanceNames;
use crate::call::guard;
use crate::config::ItemKind;
use crate::error::{Quoted, Result};
use crate::logging::Repeats;
use crate::model::variables::{Description, Ports};
use crate::values::{Variable, bytes_of, grow_to};

/// One set of [`Ports`] for each instance.
pub trait PortsOfEach {
    /// Looks the next port up. The others are asked only if the first instance has the variable.
    fn add(&mut self, instance: usize, name: &str) -> Result<Option<Description>>;

    /// Takes the position of the next port, after a look-up that has ended before this instance.
    fn skip(&mut self, _instance: usize, _name: &str) {}

    /// Reads the values of all instances, packed as in [`StackedPorts`]. False if they must be read one by one.
    fn read_at_once(&mut self, _ports: Range<usize>, _into: &mut [u8]) -> Result<bool> {
        Ok(false)
    }

    /// As [`read_at_once`](Self::read_at_once), for writing.
    fn write_at_once(&mut self, _ports: Range<usize>, _values: &[u8]) -> Result<bool> {
        Ok(false)
    }

    /// Gives `take` the values of each instance in turn.
    fn read_each(&mut self, ports: Range<usize>, take: impl FnMut(usize, &[u8])) -> Result<()>;

    fn write(
        &mut self,
        instance: usize,
        ports: Range<usize>,
        values: &[u8],
        are_new: Option<&[bool]>,
    ) -> Result<()>;
}

impl PortsOfEach for Vec<Box<dyn Ports>> {
    fn add(&mut self, instance: usize, name: &str) -> Result<Option<Description>> {
        self[instance].add(name, ItemKind::Extended)
    }

    fn skip(&mut self, instance: usize, name: &str) {
        let _ = guard(|| self[instance].add(name, ItemKind::Extended));
    }

    fn read_each(&mut self, ports: Range<usize>, mut take: impl FnMut(usize, &[u8])) -> Result<()> {
        self.iter_mut()
            .enumerate()
            .try_for_each(|(instance, own)| own.read(ports.clone()).map(|it| take(instance, it)))
    }

    fn write(
        &mut self,
        instance: usize,
        ports: Range<usize>,
        values: &[u8],
        are_new: Option<&[bool]>,
    ) -> Result<()> {
        match are_new {
            Some(are_new) => self[instance].write_some(ports, values, are_new),
            None => self[instance].write(ports, values),
        }
    }
}

/// A range of ports is packed port by port, each with the values of all instances.
pub struct StackedPorts<E> {
    each: E,
    names: InstanceNames,
    /// For each port, the bytes of one instance. It is 0 for a variable that they lack.
    bytes_each: Vec<usize>,
    /// The values that are read, or those of one instance that are written.
    buffer: Vec<u64>,
}

impl<E: PortsOfEach> StackedPorts<E> {
    pub fn new(each: E, names: InstanceNames) -> Self {
        Self { each, names, bytes_each: Vec::new(), buffer: Vec::new() }
    }

    fn add_to_all(&mut self, name: &str, repeats: &Repeats) -> Result<Option<Description>> {
        let Some(first) = self.each.add(0, name)? else { return Ok(None) };
        for instance in 1..self.names.count() {
            repeats.current.set(instance);
            let own =
                self.each.add(instance, name).map_err(|error| self.names.blame(instance, error))?;
            if own
                .as_ref()
                .is_none_or(|own| own.variable != first.variable || own.units != first.units)
            {
                let both = [own.as_ref(), Some(&first)]
                    .map(|it| it.map_or("absent".into(), |it| shown(&it.variable, &it.units)));
                return Err(self.names.unlike(instance, &Quoted(name).to_string(), both));
            }
        }
        Ok(Some(first))
    }
}

/// A variable in a message.
pub fn shown(variable: &Variable, units: &str) -> String {
    let units =
        if units.is_empty() { String::new() } else { format!(" [{}]", units.escape_debug()) };
    format!("{} x {}{units}", variable.count(), variable.number_type.name())
}

impl<E: PortsOfEach> Ports for StackedPorts<E> {
    fn add(&mut self, name: &str, _kind: ItemKind) -> Result<Option<Description>> {
        let repeats = Repeats::new(&self.names.component, self.names.share.clone());
        let _collecting = repeats.collect();
        let found = guard(|| self.add_to_all(name, &repeats));
        for instance in repeats.current.get() + 1..self.names.count() {
            repeats.current.set(instance);
            self.each.skip(instance, name);
        }
        self.bytes_each
            .push(found.as_ref().ok().and_then(Option::as_ref).map_or(0, |it| it.variable.bytes()));
        let stacked = |it: Description| {
            Ok(Description { variable: it.variable.stacked(self.names.count())?, ..it })
        };
        found?.map(stacked).transpose()
    }

    fn read(&mut self, ports: Range<usize>) -> Result<&[u8]> {
        let (bytes, port_count) = (self.bytes_each[ports.start], ports.len());
        let stride = bytes * self.names.count();
        if bytes == 0 {
            return Ok(&[]);
        }
        grow_to(&mut self.buffer, stride * port_count)?;
        let all = bytes_of(&mut self.buffer, stride * port_count);
        if self.each.read_at_once(ports.clone(), all)? {
            return Ok(all);
        }
        self.each.read_each(ports, |instance, own| {
            for port in 0..port_count {
                all[port * stride + instance * bytes..][..bytes]
                    .copy_from_slice(&own[port * bytes..][..bytes]);
            }
        })?;
        Ok(all)
    }

    fn write(&mut self, ports: Range<usize>, values: &[u8]) -> Result<()> {
        let bytes = self.bytes_each[ports.start];
        let stride = bytes * self.names.count();
        if self.each.write_at_once(ports.clone(), values)? {
            return Ok(());
        } else if ports.len() == 1 {
            let mut each = values.chunks(bytes.max(1)).enumerate();
            return each.try_for_each(|(instance, own)| {
                self.each.write(instance, ports.clone(), own, None)
            });
        }
        grow_to(&mut self.buffer, bytes * ports.len())?;
        let own = bytes_of(&mut self.buffer, bytes * ports.len());
        for instance in 0..self.names.count() {
            for port in 0..ports.len() {
                own[port * bytes..][..bytes]
                    .copy_from_slice(&values[port * stride + instance * bytes..][..bytes]);
            }
            self.each.write(instance, ports.clone(), own, None)?;
        }
        Ok(())
    }

    /// An instance that gets nothing is not called.
    fn write_some(&mut self, ports: Range<usize>, values: &[u8], are_new: &[bool]) -> Result<()> {
        let (bytes, count) =
            (self.bytes_each[ports.start].max(1), (are_new.len() / self.names.count()).max(1));
        for (instance, (own, are_new)) in
            values.chunks(bytes).zip(are_new.chunks(count)).enumerate()
        {
            if are_new.contains(&true) {
                self.each.write(
                    instance,
                    ports.clone(),
                    own,
                    are_new.contains(&false).then_some(are_new),
                )?;
            }
        }
        Ok(())
    }
}
