//! The fields of INFO that come from the process and its actors. The engine writes the rest.

use troupe_engine::state::Info;

use super::host::ProcessHost;
use crate::platform::process::{clock, usage};
use crate::platform::runtime;
use crate::platform::stats::{ActorId, Registry, info_threads};

pub fn write(host: &ProcessHost, section: &str, info: &mut Info) {
    match section {
        "Server" => server(host, info),
        "Memory" => memory(host, info),
        "Threads" => info_threads::write(&host.registry, info),
        "Stats" => stats(&host.registry, info),
        "Clients" => {
            _ = info
                .field("client_recent_max_input_buffer", host.registry.recent_input.get())
                .field("client_recent_max_output_buffer", host.registry.recent_output.get())
        }
        "TLS" => host.pool.borrow().tls.describe(info, clock::unix_micros() as u64 / 1_000_000),
        "CPU" => cpu(&host.registry, info),
        "Bus" => {
            _ = info
                .field("total_cluster_links_buffer_limit_exceeded", &host.registry.bus_overflows)
        }
        _ => {}
    }
}

fn server(host: &ProcessHost, info: &mut Info) {
    let system = rustix::system::uname();
    let [name, release, machine] =
        [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy());
    info.field("os", format_args!("{name} {release} {machine}"))
        .field("multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" })
        .field("process_id", runtime::process_id())
        .field("io_threads_active", u8::from(host.pool.borrow().threads() > 1));
    host.startup.describe(info);
    for (index, port) in host.pool.borrow().ports.iter().enumerate() {
        let address = port.socket.local_addr().ok().and_then(|address| address.as_socket());
        let name = if port.is_tls { "tls" } else { "tcp" };
        let text = match (address, &port.path) {
            (Some(address), _) => {
                format!("name={name},bind={},port={}", address.ip(), address.port())
            }
            (None, path) => {
                format!("name=unix,bind={}", path.clone().unwrap_or_default().display())
            }
        };
        info.field(format_args!("listener{index}"), text);
    }
}

fn memory(host: &ProcessHost, info: &mut Info) {
    if let Some(total) = usage::system_bytes() {
        info.bytes("total_system_memory", total);
    }
    info.field("mem_allocator", "mimalloc")
        .field(
            "mem_cluster_links",
            host.registry.bus_backlogs.iter().map(|unsent| unsent.get()).sum::<u64>(),
        )
        .field("lazyfree_pending_objects", &host.registry.garbage_pending)
        .field("lazyfreed_objects", &host.registry.garbage_freed);
}

fn stats(registry: &Registry, info: &mut Info) {
    registry.traffic.counters().for_each(|(name, counter)| _ = info.field(name, counter));
    // Each message that the executor handles counts as one cycle of Redis's event loop.
    if let Some(executor) = registry.actors.get(&ActorId::Executor) {
        info.field("eventloop_cycles", executor.messages())
            .field("eventloop_duration_sum", executor.busy_nanos.get() / 1000);
    }
    info.field("migrate_cached_sockets", &registry.migrate_cached_sockets);
    for (direction, rate) in ["input", "output"].into_iter().zip(&*registry.rates()) {
        info.field(
            format_args!("instantaneous_{direction}_kbps"),
            format_args!("{:.2}", rate.per_second() / 1024.0),
        );
    }
}

fn cpu(registry: &Registry, info: &mut Info) {
    let seconds = |time: std::time::Duration| format!("{:.6}", time.as_secs_f64());
    let process = usage::process_cpu();
    info.field("used_cpu_sys", seconds(process.system))
        .field("used_cpu_user", seconds(process.user));
    // Only a Sentinel's scripts, and the image's helper.
    let children = usage::children_cpu();
    info.field("used_cpu_sys_children", seconds(children.system))
        .field("used_cpu_user_children", seconds(children.user));
    if let Some(executor) = usage::thread_cpu() {
        info.field("used_cpu_sys_main_thread", seconds(executor.system))
            .field("used_cpu_user_main_thread", seconds(executor.user));
    }
    if let Some(executor) = registry.actors.get(&ActorId::Executor) {
        let busy = std::time::Duration::from_nanos(executor.busy_nanos.get());
        info.field("used_active_time_main_thread", seconds(busy));
    }
}
