//! Lets the thread that has a jump flag write it to a subscriber's socket itself.
//!
//! Delivering is an ordinary task on the outlets' thread. Any other thread may take a turn at it,
//! which saves waking that one.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use tokio::runtime::Handle;

use crate::lock::locked;

struct Job {
    /// None once it has ended.
    work: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    /// Of the task that owns it.
    waker: Waker,
}

impl Job {
    fn advance(&mut self) -> Poll<()> {
        self.work
            .take_if(|work| work.as_mut().poll(&mut Context::from_waker(&self.waker)).is_ready());
        if self.work.is_some() { Poll::Pending } else { Poll::Ready(()) }
    }
}

#[derive(Debug, Default)]
pub(in crate::publish) struct Couriers(Mutex<Vec<(Weak<Mutex<Job>>, Handle)>>);

impl Couriers {
    pub(in crate::publish) async fn carry(&self, work: impl Future<Output = ()> + Send + 'static) {
        let job =
            Arc::new(Mutex::new(Job { work: Some(Box::pin(work)), waker: Waker::noop().clone() }));
        self.enlist(&job);
        poll_fn(|context| {
            let mut job = locked(&job);
            job.waker.clone_from(context.waker());
            job.advance()
        })
        .await;
    }

    fn enlist(&self, job: &Arc<Mutex<Job>>) {
        let mut all = locked(&self.0);
        all.retain(|(job, _)| job.strong_count() > 0);
        all.push((Arc::downgrade(job), Handle::current()));
    }

    /// Takes a turn at each delivery that nobody is working on.
    pub(super) fn hurry(&self) {
        for (job, runtime) in locked(&self.0).iter() {
            if let Some(Ok(mut job)) = job.upgrade().as_deref().map(Mutex::try_lock) {
                let _context = runtime.enter();
                if job.advance().is_ready() {
                    job.waker.wake_by_ref();
                }
            }
        }
    }
}
