package daemon

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

type systemd struct{ *net.UnixConn }

func listenAsSystemd(t *testing.T, path string) systemd {
	conn := testenv.Must(net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path}))
	t.Cleanup(func() { _ = conn.Close() })
	testenv.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return systemd{conn}
}

func (s systemd) expect(t *testing.T, prefixes ...string) {
	t.Helper()
	for _, want := range prefixes {
		text := make([]byte, 200)
		if got := string(text[:testenv.Must(s.Read(text))]); !strings.HasPrefix(got, want) {
			t.Fatalf("systemd heard %q, want %q", got, want)
		}
	}
}

func underSystemd(t *testing.T, watchdog, pid string) (*notifier, systemd) {
	path := filepath.Join(t.TempDir(), "s")
	t.Setenv("NOTIFY_SOCKET", path)
	t.Setenv("WATCHDOG_USEC", watchdog)
	t.Setenv("WATCHDOG_PID", pid)
	n := newNotifier()
	t.Cleanup(n.hangUp)
	return n, listenAsSystemd(t, path)
}

func TestOnlyAStartOrAReloadGetsMoreTime(t *testing.T) {
	n, s := underSystemd(t, "1000000", "")
	n.beat()
	n.setReady()
	n.beat()
	s.expect(t, "WATCHDOG=1", "EXTEND_TIMEOUT_USEC=", "READY=1", "WATCHDOG=1")
	n.setReloading(true)
	n.setReady() // as when the network's parts come back after an earlier reload
	n.beat()
	s.expect(t, "RELOADING=1\nMONOTONIC_USEC=", "WATCHDOG=1", "EXTEND_TIMEOUT_USEC=")
	n.setStopping(time.Hour)
	n.beat()
	n.setReloading(false)
	n.beat()
	s.expect(t, "STOPPING=1\nEXTEND_TIMEOUT_USEC=3690000000", "WATCHDOG=1", "WATCHDOG=1")
}

func TestAWatchdogThatIsNotOurs(t *testing.T) {
	for _, env := range [][2]string{{"", ""}, {"soon", ""}, {"-5", ""}, {"1000000", "-1"}} {
		if n, _ := underSystemd(t, env[0], env[1]); n.watchdog != 0 {
			t.Errorf("%q gives a watchdog of %v", env, n.watchdog)
		}
	}
}

func TestChildrenCannotSpeakForTheNode(t *testing.T) {
	underSystemd(t, "1000000", "1")
	for _, name := range []string{"NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"} {
		if _, set := os.LookupEnv(name); set {
			t.Errorf("%s is still set", name)
		}
	}
}

func TestSystemdMakesANewSocket(t *testing.T) {
	n, s := underSystemd(t, "1000000", "")
	n.setReady()
	testenv.OK(t, s.Close())
	testenv.OK(t, os.Remove(n.socket))
	s = listenAsSystemd(t, n.socket)
	n.beat()
	s.expect(t, "WATCHDOG=1")
}
