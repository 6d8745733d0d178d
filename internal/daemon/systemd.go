package daemon

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bwaa-net/bwaa/internal/base/retry"
)

const (
	// notifyEvery is the longest time between two signs of life.
	notifyEvery = 10 * time.Second
	// moreTime is how much longer systemd is asked to wait for a node that is at work.
	moreTime = 15 * time.Minute
	// stopMargin is for all of a stop but the wait for the bot.
	stopMargin = 90 * time.Second
)

// A notifier tells systemd how the node stands, as in sd_notify(3). Without systemd it does nothing.
type notifier struct {
	socket   string
	watchdog time.Duration // 0 if systemd expects no sign of life

	mu                         sync.Mutex
	conn                       net.Conn // kept, since a host in trouble may have no descriptor for another
	ready, reloading, stopping bool
}

// newNotifier takes systemd's variables out of the environment, so that no child speaks for the node.
func newNotifier() *notifier {
	take := func(name string) string {
		defer os.Unsetenv(name)
		return os.Getenv(name)
	}
	n := &notifier{socket: take("NOTIFY_SOCKET")}
	period, err := time.ParseDuration(take("WATCHDOG_USEC") + "us")
	if pid := take("WATCHDOG_PID"); err == nil && period > 0 && (pid == "" || pid == strconv.Itoa(os.Getpid())) {
		n.watchdog = period
	}
	return n
}

// start gives signs of life until stop is called. They wait for neither the disk, the log nor any
// other part: systemd would end the bot along with the node, and that mends no slow host.
func (n *notifier) start() (stop func()) {
	if n.socket == "" {
		return func() {}
	}
	every := notifyEvery
	if n.watchdog > 0 {
		every = min(every, max(n.watchdog/4, time.Millisecond))
	}
	ctx, cancel := context.WithCancel(context.Background())
	var beating sync.WaitGroup
	beating.Go(func() {
		for live := true; live; live = retry.Sleep(ctx, every) {
			n.beat()
		}
	})
	return func() {
		cancel()
		beating.Wait()
		n.mu.Lock()
		defer n.mu.Unlock()
		n.hangUp()
	}
}

func (n *notifier) beat() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.watchdog > 0 {
		n.send("WATCHDOG=1")
	}
	if !n.stopping && (!n.ready || n.reloading) {
		n.send(extendBy(moreTime))
	}
}

func extendBy(d time.Duration) string { return fmt.Sprint("EXTEND_TIMEOUT_USEC=", d.Microseconds()) }

// setReady is for when the node's port answers. The bot may still be building.
func (n *notifier) setReady() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.ready && !n.stopping {
		n.ready = true
		n.send("READY=1")
	}
}

func (n *notifier) setReloading(reloading bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch n.reloading = reloading; {
	case !n.ready || n.stopping:
	case reloading:
		var now unix.Timespec // a unit of Type=notify-reload needs it
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
		n.send(fmt.Sprint("RELOADING=1\nMONOTONIC_USEC=", time.Duration(now.Nano()).Microseconds()))
	default:
		n.send("READY=1")
	}
}

// setStopping asks for the time that the bot may take to stop.
func (n *notifier) setStopping(botTimeout time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.stopping {
		n.stopping = true
		n.send("STOPPING=1\n" + extendBy(botTimeout+stopMargin))
	}
}

// send tries twice, since systemd makes a new socket when it is upgraded. The caller holds n.mu.
func (n *notifier) send(state string) {
	for try := 0; n.socket != "" && try < 2; try++ {
		if n.conn == nil {
			conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: n.socket})
			if err != nil {
				return
			}
			n.conn = conn
		}
		_ = n.conn.SetWriteDeadline(time.Now().Add(time.Second))
		if _, err := io.WriteString(n.conn, state); err == nil {
			return
		}
		n.hangUp()
	}
}

func (n *notifier) hangUp() {
	if n.conn != nil {
		_ = n.conn.Close()
		n.conn = nil
	}
}
