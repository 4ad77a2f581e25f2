//! Ending work early: a flag that running commands and waits for tokens obey at once.
//!
//! Since it reaches every command of a job, it also carries the job's process group and trace.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{ProcessGroup, Trace, interrupted, os};

/// Clones share one flag. An interrupt (see `on_interrupt`) sets them all.
#[derive(Clone, Default)]
pub struct Cancel(Arc<Node>);

#[derive(Default)]
struct Node {
    cancelled: AtomicBool,
    parent: Option<Cancel>,
    group: Option<ProcessGroup>,
    trace: Option<Trace>,
}

impl Cancel {
    pub fn new() -> Cancel {
        Cancel::default()
    }

    /// A flag of its own that is also set when this one is.
    pub fn child(&self) -> Cancel {
        Cancel(Arc::new(Node { parent: Some(self.clone()), ..Node::default() }))
    }

    /// A flag whose commands run in `group`. Without a parent it is deaf to interrupts, as the jobs
    /// of an interactive shell must be.
    pub fn for_group(group: ProcessGroup, parent: Option<Cancel>) -> Cancel {
        Cancel(Arc::new(Node { parent, group: Some(group), ..Node::default() }))
    }

    pub fn group(&self) -> Option<&ProcessGroup> {
        self.lineage().find_map(|node| node.group.as_ref())
    }

    /// A child flag under which commands report their files to `trace`.
    pub fn traced(&self, trace: Trace) -> Cancel {
        Cancel(Arc::new(Node { parent: Some(self.clone()), trace: Some(trace), ..Node::default() }))
    }

    pub fn trace(&self) -> Option<&Trace> {
        self.lineage().find_map(|node| node.trace.as_ref())
    }

    /// Returns at once. Each `Command::run` under this flag ends its process, with that process's
    /// children, and returns `Status::Cancelled` when they are gone; later ones start nothing.
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::SeqCst);
        os::wake_waiters();
    }

    pub fn is_cancelled(&self) -> bool {
        self.lineage().any(|node| {
            let hears_interrupts = node.parent.is_none() && node.group.is_none();
            node.cancelled.load(Ordering::SeqCst) || (hears_interrupts && interrupted().is_some())
        })
    }

    fn lineage(&self) -> impl Iterator<Item = &Node> {
        std::iter::successors(Some(&*self.0), |node| node.parent.as_ref().map(|parent| &*parent.0))
    }
}
