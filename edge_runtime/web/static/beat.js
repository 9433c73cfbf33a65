// The page's heartbeat. It is a worker because browsers slow a hidden tab's own timers to one a minute.
setInterval(() => postMessage(null), 1500);
