package check

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/internal/test/testlaunch"
	"github.com/bwaa-net/bwaa/sloth"
)

func TestMain(m *testing.M) {
	supervisor.RunHelper()
	if server := os.Getenv("TEST_IRC_SERVER"); server != "" {
		ircBot(server)
	}
	os.Exit(m.Run())
}

func checkerOf(h *testlaunch.Host, in launch.Instance) *Checker {
	in.Install = h.Install
	return &Checker{Config: h.Config, Launcher: h.Launcher, Sloth: sloth.NewDelay(0), Instance: in}
}

// wantReason fails the test unless err has the reason, or is nil as "" asks.
func wantReason(t *testing.T, what string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

// greeter says something to each client, and hangs up.
func greeter(t *testing.T, network, address, greeting string) string {
	l := testenv.Must(net.Listen(network, address))
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_, _ = io.WriteString(conn, greeting)
			_ = conn.SetDeadline(time.Now().Add(100 * time.Millisecond))
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	return l.Addr().String()
}

func TestEachFailureHasItsReason(t *testing.T) {
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/broken":
			w.WriteHeader(http.StatusBadGateway)
		case "/stream":
			fmt.Fprint(w, "data: ok\n\n")
			_ = http.NewResponseController(w).Flush()
			fallthrough
		case "/hang":
			<-r.Context().Done()
		default:
			fmt.Fprint(w, "ok (1) private ", r.URL.Path)
		}
	})
	web, secure := httptest.NewServer(handler), httptest.NewUnstartedServer(handler)
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.StartTLS()
	defer web.Close()
	defer secure.Close()
	port := web.Listener.Addr().(*net.TCPAddr).Port
	h := testlaunch.New(t, fmt.Sprintf("bot: {run: x, env: {PORT: %d, TOKEN: hunter2hunter2}}", port))
	smtp, mute := greeter(t, "tcp", "127.0.0.1:0", "220 private\r\n"), greeter(t, "tcp", "127.0.0.1:0", "")
	t.Chdir(h.Folders.State)
	greeter(t, "unix", "s", "ready")
	for _, c := range []struct {
		check config.Check
		want  string
	}{
		{config.Check{HTTP: web.URL, Expect: "ok (1)"}, ""},
		{config.Check{HTTP: web.URL, Expect: `^ok \(\d`}, ""},
		{config.Check{HTTP: web.URL, Expect: "fine"}, `does not match "fine"`},
		{config.Check{HTTP: web.URL + "/stream", Expect: "ok"}, ""},
		{config.Check{HTTP: web.URL + "/broken", Expect: "ok"}, "status 502"},
		{config.Check{HTTP: web.URL + "/hang", Timeout: 200 * time.Millisecond}, " in "},
		{config.Check{HTTP: "http://127.0.0.1:${PORT}${BWAA_STATE_DIR}", Expect: h.Folders.State}, ""},
		{config.Check{HTTP: secure.URL}, "no authority"},
		{config.Check{HTTP: "https://" + smtp}, "not TLS"},
		{config.Check{HTTP: "http://" + smtp}, "no valid answer"},
		{config.Check{HTTP: "http://" + mute}, "connection closed"},
		{config.Check{TCP: "127.0.0.1:${PORT}"}, ""},
		{config.Check{TCP: "127.0.0.1:${OTHER}"}, "${OTHER}, which the bot is not given"},
		{config.Check{TCP: smtp, Expect: "^220"}, ""},
		{config.Check{TCP: smtp, Expect: "^250"}, "does not match"},
		{config.Check{TCP: "${BWAA_STATE_DIR}/s", Expect: "ready"}, ""},
		{config.Check{TCP: "${BWAA_STATE_DIR}/none"}, "no such file"},
		{config.Check{Run: "echo $TOKEN", Expect: "hunter2"}, ""},
		{config.Check{Run: "echo private", Expect: "pong"}, `printed nothing that matches "pong"`},
		{config.Check{Run: "echo pong; exit 3", Expect: "pong"}, "status 3"},
	} {
		err := checkerOf(h, launch.Instance{}).probe(t.Context(), &c.check, io.Discard)
		if wantReason(t, fmt.Sprintf("%+v", c.check), err, c.want); strings.Contains(fmt.Sprint(err), "private") {
			t.Errorf("%v has the bot's words", err)
		}
	}
}

func TestPortBehindTheDoor(t *testing.T) {
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL) }))
	defer web.Close()
	h := testlaunch.New(t, `bot:
  run: x
  serve: {listen: 8080}
  services:
    web:
      core: {http: "http://localhost:${PORT}/up", expect: up}
      full: {http: "/at${BWAA_STATE_DIR}", expect: /w/state}`)
	c := checkerOf(h, launch.Instance{Port: web.Listener.Addr().(*net.TCPAddr).Port, ShadowOf: &h.Install})
	if r := c.Grade(t.Context(), io.Discard); len(r.readings) != 1 || len(r.symptoms) != 0 {
		t.Errorf("the round is %+v", r)
	}
	if p := c.Probes(t.Context()); len(p) != 1 || p[0].Address != "" || p[0].Target != "/up" || p[0].Expect != "up" {
		t.Errorf("the probes are %+v", p)
	}
}

func TestALogCheckReadsOneCopy(t *testing.T) {
	h := testlaunch.New(t, `bot:
  run: |
    echo early; [ -z "$BWAA_SHADOW" ] || exec sleep 60
    seq 100000; printf 'Logged \033[1min'; sleep 0.05; printf '\033[0m as %s\r\n' "$TOKEN"; seq 100000; printf ready
    exec sleep 60
  env: {TOKEN: hunter2hunter2}
  services: {chat: {core: {log: "^Logged in as hunter2hunter2$"}, full: {log: ready}}}`)
	live := checkerOf(h, h.Start(t, launch.Instance{}))
	shadow := checkerOf(h, h.Start(t, launch.Instance{ShadowOf: &h.Install}))
	wantReason(t, "live", testenv.Must(live.AwaitStart(t.Context())).Down(), "")
	if r := live.Grade(t.Context(), io.Discard); len(r.symptoms) > 0 {
		t.Errorf("the full check: %v", r.symptoms)
	}
	wantReason(t, "the shadow", shadow.Pulse(t.Context()).Down(), "saw no line that matches")
	wantReason(t, "a new check", live.probeLog(&config.Check{Log: "early"}), "")
	wantReason(t, "expect", live.probeLog(&config.Check{Log: "early", Expect: "bird"}), `does not match "bird"`)
	wantReason(t, "no bot", checkerOf(h, launch.Instance{}).Pulse(t.Context()).Down(), "no running bot")
}

func TestBadChecksAreRefused(t *testing.T) {
	for check, want := range map[string]string{
		`{log: "("}`:                        "core.log: is not a regular expression",
		`{run: x, expect: "a{2,1}"}`:        "core.expect: is not a regular expression",
		`{log: "a\nb"}`:                     "line break",
		`{log: a, tcp: "b:1"}`:              "exactly one of",
		`{expect: ok}`:                      "exactly one of",
		`{tcp: "127.0.0.1:${PORT}"}`:        "${PORT}, which the bot is not given",
		`{irc: {server: a, channel: b}}`:    "core.irc.channel",
		`{irc: {channel: "#b", say: c}}`:    "core.irc.server",
		`{irc: {server: a, channel: "#b"}}`: "core.irc.say",
		`{irc: {server: a, channel: "#b", say: c, tls: no}, expect: pong}`: "",
	} {
		_, err := config.Parse(filepath.Join(t.TempDir(), "c"), "bot: {services: {s: {core: "+check+"}}}")
		wantReason(t, check, err, want)
	}
}
