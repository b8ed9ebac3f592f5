//! Metrics: the actor that owns the HTTP port, and serves `/metrics`, `/healthz` and `/readyz`. Its
//! messages are HTTP requests, so it has no mailbox.
//!
//! The actors' figures come from the registry, so they are current even while the executor is
//! stuck. The engine's are asked for, and stay as they last were while it does not answer.

mod prometheus;

use std::cell::{Cell, RefCell};
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::{LocalBoxFuture, Shared};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use troupe_engine::drivers::EngineMetrics;

use crate::executor::messages::{CollectMetrics, ExecutorMailbox};
use crate::platform::net::Port;
use crate::platform::process::clock;
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Meter, Registry};

const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST: usize = 8 * 1024;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a request waits for the executor.
const EXECUTOR_TIMEOUT: Duration = Duration::from_millis(250);
/// An executor that has been silent for so long makes the server unhealthy.
const STUCK_AFTER: Duration = Duration::from_secs(30);

type PendingAnswer = Shared<LocalBoxFuture<'static, Rc<EngineMetrics>>>;

pub struct Metrics {
    meter: Arc<Meter>,
    registry: Arc<Registry>,
    executor: ExecutorMailbox,
    /// The `CollectMetrics` that is outstanding, and when it was sent. Requests share it, so that
    /// only one is in the executor's mailbox at a time.
    pending: RefCell<Option<(PendingAnswer, Instant)>>,
    latest: RefCell<Rc<EngineMetrics>>,
    connections: Cell<usize>,
}

impl Metrics {
    pub fn start(
        ports: Vec<Port>,
        registry: &Arc<Registry>,
        executor: &ExecutorMailbox,
    ) -> io::Result<()> {
        if ports.is_empty() {
            return Ok(());
        }
        let listeners = ports
            .iter()
            .map(|port| port.socket.try_clone().map(std::net::TcpListener::from))
            .collect::<io::Result<Vec<_>>>()?;
        let (meter, registry, executor) =
            (registry.register(ActorId::Metrics), registry.clone(), executor.clone());
        runtime::thread(&ActorId::Metrics.name())?.spawn_fn(|| {
            let metrics = Rc::new(Self {
                meter,
                registry,
                executor,
                pending: None.into(),
                latest: Rc::<EngineMetrics>::default().into(),
                connections: 0.into(),
            });
            listeners
                .into_iter()
                .flat_map(TcpListener::from_std)
                .for_each(|listener| _ = actix_rt::spawn(metrics.clone().accept(listener)));
        });
        Ok(())
    }

    async fn accept(self: Rc<Self>, listener: TcpListener) {
        const BACK_OFF: Duration = Duration::from_millis(50);
        loop {
            match listener.accept().await {
                Ok((stream, _)) if self.connections.get() < MAX_CONNECTIONS => {
                    let metrics = self.clone();
                    metrics.connections.update(|count| count + 1);
                    actix_rt::spawn(async move {
                        _ = timeout(CONNECTION_TIMEOUT, metrics.serve(stream)).await;
                        metrics.connections.update(|count| count - 1);
                    });
                }
                Ok(_) => {}
                Err(_) => tokio::time::sleep(BACK_OFF).await,
            }
        }
    }

    async fn serve(&self, mut stream: TcpStream) -> io::Result<()> {
        let mut input = Vec::with_capacity(MAX_REQUEST);
        let ((status, body), has_body) = loop {
            if stream.read_buf(&mut input).await? == 0 {
                return Ok(());
            }
            let mut headers = [httparse::EMPTY_HEADER; 64];
            let mut request = httparse::Request::new(&mut headers);
            match (request.parse(&input), request.method, request.path) {
                (Ok(httparse::Status::Partial), ..) if input.len() < MAX_REQUEST => {}
                (
                    Ok(httparse::Status::Complete(_)),
                    Some(method @ ("GET" | "HEAD")),
                    Some(path),
                ) => break (self.answer(path).await, method == "GET"),
                (Ok(httparse::Status::Complete(_)), ..) => {
                    break (
                        ("405 Method Not Allowed", "Only GET and HEAD are served.\n".into()),
                        true,
                    );
                }
                _ => {
                    break (
                        ("400 Bad Request", "That is not a short HTTP request.\n".into()),
                        true,
                    );
                }
            }
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
            body.len()
        );
        stream.write_all((head + if has_body { &body } else { "" }).as_bytes()).await?;
        stream.shutdown().await
    }

    /// Brings the engine's figures up to date, or else says how long the executor has been silent.
    async fn collect(&self) -> Option<Duration> {
        let ask = || {
            (
                self.executor
                    .ask(CollectMetrics)
                    .map(|figures| Rc::new(figures.unwrap_or_default()))
                    .boxed_local()
                    .shared(),
                Instant::now(),
            )
        };
        // An answer that came after an earlier request gave up is old, so the executor is asked again.
        self.pending.borrow_mut().take_if(|(pending, _)| pending.clone().now_or_never().is_some());
        let (pending, asked_at) = self.pending.borrow_mut().get_or_insert_with(ask).clone();
        timeout(EXECUTOR_TIMEOUT, pending)
            .await
            .map(|figures| self.latest.replace(figures))
            .err()
            .map(|_| asked_at.elapsed())
    }

    async fn answer(&self, target: &str) -> (&'static str, String) {
        let path @ ("/metrics" | "/healthz" | "/readyz") =
            target.split_once('?').map_or(target, |(path, _)| path)
        else {
            return ("404 Not Found", "There are /metrics, /healthz and /readyz.\n".into());
        };
        let silence = self.collect().await;
        self.meter.posted();
        let (started, figures) = (self.meter.received(clock::nanos()), self.latest.borrow());
        let problem = match path {
            "/healthz" => {
                silence.filter(|silence| *silence > STUCK_AFTER).map(|_| "the executor is stuck")
            }
            "/readyz" => silence.map(|_| "the executor is not answering").or(figures.unready),
            _ => None,
        };
        let answer = match problem {
            Some(problem) => ("503 Service Unavailable", format!("{problem}\n")),
            None if path == "/metrics" => {
                ("200 OK", prometheus::render(&figures, &self.registry, silence))
            }
            None => ("200 OK", "ok\n".into()),
        };
        self.meter.worked_since(started);
        answer
    }
}
