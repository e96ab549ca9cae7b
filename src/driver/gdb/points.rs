//! The breakpoints and watchpoints that the stub holds.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Stub;
use super::line::confirmed;
use crate::driver::Point;
use crate::model::{BreakpointKind, Result};
use crate::wire::gdb::{PointKind, Request, Spot};

/// Every point that the stub may hold. It outlives the link, as they do on a serial line.
pub type Held = Arc<Mutex<Vec<(Point, Spot)>>>;

impl Stub {
    pub(super) fn holds(&self, wanted: impl Fn(&Point) -> bool) -> bool {
        self.held.lock().iter().any(|(point, _)| wanted(point))
    }

    pub(super) async fn forget_points(&mut self) -> Result<()> {
        self.wanted.clear();
        self.install(&[]).await
    }

    /// Makes these the stub's only points.
    pub(super) async fn install(&mut self, points: &[Point]) -> Result<()> {
        let (held, doubtful) = (self.held.lock().clone(), self.doubtful);
        for entry in held.iter().filter(|entry| !points.contains(&entry.0) || doubtful == Some(entry.1)) {
            self.doubtful = Some(entry.1);
            // A refusal means that it has no such point, as after a reset.
            self.line.ask(Request::Remove(entry.1)).await?;
            self.held.lock().retain(|other| other != entry);
        }
        self.doubtful = None;
        for &point in points {
            if !self.holds(|held| *held == point) {
                self.insert(point).await?;
            }
        }
        Ok(())
    }

    async fn insert(&mut self, point: Point) -> Result<()> {
        let (kinds, size, name): (&[_], _, _) = match point.kind {
            BreakpointKind::Execute if self.options.hardware_breakpoints => {
                (&[PointKind::Hardware], self.cpu.break_size(), "hardware breakpoint")
            }
            // Code in flash or ROM cannot be changed.
            BreakpointKind::Execute => {
                (&[PointKind::Software, PointKind::Hardware], self.cpu.break_size(), "breakpoint")
            }
            BreakpointKind::Write => (&[PointKind::Write], point.length, "write watchpoint"),
            BreakpointKind::Read => (&[PointKind::Read], point.length, "read watchpoint"),
            BreakpointKind::Access => (&[PointKind::Access], point.length, "access watchpoint"),
        };
        let mut refusal = Vec::new();
        for &kind in kinds {
            let spot = Spot { kind, address: point.address, size };
            // Noted first, since a request that times out may still be carried out.
            self.held.lock().push((point, spot));
            self.doubtful = Some(spot);
            let answer = self.line.ask(Request::Insert(spot)).await?;
            self.doubtful = None;
            if answer == b"OK" {
                return Ok(());
            }
            self.held.lock().pop();
            refusal = refusal.max(answer);
        }
        confirmed(refusal, format!("set a {name} at {:#010x}", point.address))
    }
}
