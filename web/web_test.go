package web

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"image/png"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge/budget"
	"github.com/bwaa-net/bwaa/internal/forge/github"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/roles"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

const (
	webhookSecret = "the-webhook-secret"
	withWebhook   = "github: {webhook_secret: " + webhookSecret + "}"
	pullOpened    = `{"repository": {"full_name": "acme/bot"}, "pull_request": {"number": 7}}`
	patience      = time.Minute
)

var head = netcache.Head(strings.Repeat("a", 40))

// An idleHost has a bot, and is never given a job.
type idleHost struct {
	roles.Host
	healthy bool
}

func (h idleHost) Status() (trial.Status, <-chan struct{}) {
	return trial.Status{Release: netcache.Release{Head: head, Home: head}, Healthy: h.healthy}, nil
}

// alone is the directory of a clerk that has no rivals.
type alone struct{}

func (alone) Identify(context.Context) (string, bool, error) { return "acme", true, nil }

func (alone) Clerks(context.Context) ([]peer.Target, error) { return nil, nil }

func (alone) Ranks(context.Context) (map[bwaadcast.Speaker]bwaadcast.Post, error) {
	return map[bwaadcast.Speaker]bwaadcast.Post{}, nil
}

// A fixture is the server of a network's only node, on a port of its own.
type fixture struct {
	*Server
	t      *testing.T
	addr   netcache.Addr
	nudged chan int
}

func newFixture(t *testing.T, host idleHost, layers ...string) *fixture {
	t.Parallel()
	dir, listener := t.TempDir(), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	cfg := testenv.Must(config.Parse(filepath.Join(dir, "config.yaml"), "listen: "+listener.Addr().String()+`
github: {repo: acme/bot, token: the-token, api_url: "http://`+listener.Addr().String()+`/unused/"}
network: {secret: the-network-secret}
bot: {run: bot}`))
	for _, layer := range layers {
		testenv.OK(t, cfg.Overlay("layer.yaml", layer))
	}
	testenv.OK(t, cfg.ForNode())

	f := &fixture{t: t, addr: cfg.Addr, nudged: make(chan int, 1024)}
	log, secrets := slog.New(slog.DiscardHandler), redact.New(cfg.Secrets()...)
	board := health.NewBoard(log, secrets)
	identity := testenv.Must(peer.EnsureIdentity(filepath.Join(dir, "key")))
	cache := testenv.Must(netcache.Open(filepath.Join(dir, "cache")))
	outbox := testenv.Must(bwaadcast.Open(filepath.Join(dir, "outbox")))
	node := testenv.Must(roles.New(roles.Options{
		Config: cfg, Key: identity.Private, Cache: cache, Host: host, Outbox: outbox, Directory: alone{},
		Transport: peer.NewClient(identity, cfg.Addr, cfg.Network.Secret.Value()),
		Sloth:     sloth.NewDelay(0), Log: log, Health: board, Nudged: func(pr int) { f.nudged <- pr },
	}))
	inOffice := make(chan struct{})
	node.AsClerk(func(context.Context) { close(inOffice) })
	f.Server = New(Options{
		Config: cfg, Identity: identity, Node: node, Outbox: outbox, Fleet: sampleFleet,
		GitHub: testenv.Must(github.New(cfg.GitHub, http.DefaultTransport, &budget.Budget{})),
		Log:    log, Health: board, Redact: secrets,
	})

	var running sync.WaitGroup
	for _, part := range []func(context.Context) error{
		node.Run, func(ctx context.Context) error { return f.Serve(ctx, listener) },
	} {
		running.Go(func() {
			if err := part(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	t.Cleanup(func() {
		running.Wait()
		_, _ = cache.Close(), outbox.Close()
	})
	receive(t, inOffice)
	return f
}

func sampleFleet(*netcache.State) api.Fleet {
	return api.Fleet{Networks: []api.IRCNetwork{{
		Name: "libera", Channels: 3, Logged: 2,
		Missing: []api.Missing{{Channel: "#c", Cause: api.Kicked, Reason: "it said the-network-secret"}},
	}}}
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func (f *fixture) expect(req *http.Request, status int) *httptest.ResponseRecorder {
	f.t.Helper()
	answer := httptest.NewRecorder()
	if f.mux.ServeHTTP(answer, req); answer.Code != status {
		f.t.Fatalf("%s %s: status %d, want %d: %s", req.Method, req.URL, answer.Code, status, answer.Body)
	}
	return answer
}

func (f *fixture) get(path string, status int) *httptest.ResponseRecorder {
	f.t.Helper()
	return f.expect(httptest.NewRequest(http.MethodGet, path, nil), status)
}

func decode[T any](t *testing.T, answer *httptest.ResponseRecorder) (page T) {
	t.Helper()
	testenv.OK(t, json.Unmarshal(answer.Body.Bytes(), &page))
	return page
}

func delivery(event, body, secret string) *http.Request {
	req := httptest.NewRequest(http.MethodPost, "/webhook/github", strings.NewReader(body))
	req.Header.Set("X-GitHub-Event", event)
	if secret != "" {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write([]byte(body))
		req.Header.Set("X-Hub-Signature-256", "sha256="+hex.EncodeToString(mac.Sum(nil)))
	}
	return req
}

func TestEveryPageIsReadOnlyAndHasItsType(t *testing.T) {
	f := newFixture(t, idleHost{healthy: true})
	for path, kind := range map[string]string{
		"/": "text/html", "/favicon.ico": "image/x-icon", "/avatar/" + string(f.addr): "image/png",
		"/netinit": "application/json", "/netcache": "application/json", "/fleet": "application/json",
		"/healthz": "application/json", "/openapi.json": "application/json", "/metrics": "text/plain",
	} {
		header := f.get(path, http.StatusOK).Header()
		if !strings.HasPrefix(header.Get("Content-Type"), kind) || header.Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("%s has the headers %v", path, header)
		}
		f.expect(httptest.NewRequest(http.MethodHead, path, nil), http.StatusOK)
		f.expect(httptest.NewRequest(http.MethodPost, path, nil), http.StatusMethodNotAllowed)
	}
	if _, err := png.Decode(f.get("/avatar/"+string(f.addr), http.StatusOK).Body); err != nil {
		t.Error(err)
	}
}

func TestAnUnknownTrialGetsAPageThatIsNotFound(t *testing.T) {
	header := newFixture(t, idleHost{}).get("/trials/1-1", http.StatusNotFound).Header()
	if !strings.HasPrefix(header.Get("Content-Type"), "text/html") || header.Get("Content-Security-Policy") == "" {
		t.Errorf("it has the headers %v", header)
	}
}

func TestThePagesShowTheNode(t *testing.T) {
	f := newFixture(t, idleHost{healthy: true})
	page := decode[api.Netinit](t, f.get("/netinit", http.StatusOK))
	if page.Addr != f.addr || page.Head != head || page.Repo != "acme/bot" {
		t.Errorf("/netinit is %+v", page)
	}
	if bots := page.Snapshot.Bots; len(bots) != 1 || bots[0].Role != netcache.Clerk || bots[0].Rank != nil {
		t.Errorf("its bots are %+v", bots)
	}
	if others := decode[api.Netcache](t, f.get("/netcache", http.StatusOK)).Bots; others == nil || len(others) > 0 {
		t.Errorf("the other bots are %#v, want an empty list", others)
	}
}

func TestHealthFollowsTheBot(t *testing.T) {
	f := newFixture(t, idleHost{healthy: false})
	if decode[api.Health](t, f.get("/healthz", http.StatusServiceUnavailable)).Healthy {
		t.Error("the page calls a bot that is down healthy")
	}
}

func TestPagesHoldNoSecret(t *testing.T) {
	page := newFixture(t, idleHost{}).get("/fleet", http.StatusOK).Body.String()
	if !strings.Contains(page, "it said") || strings.Contains(page, "the-network-secret") {
		t.Error(page)
	}
}

func TestErrorsGiveTheNextStep(t *testing.T) {
	f := newFixture(t, idleHost{})
	for want, answer := range map[string]*httptest.ResponseRecorder{
		"/openapi.json lists them":  f.get("/nowhere", http.StatusNotFound),
		"IP:PORT":                   f.get("/avatar/ann", http.StatusNotFound),
		"set github.webhook_secret": f.expect(delivery("push", "{}", webhookSecret), http.StatusNotFound),
	} {
		if got := decode[problem](t, answer).Error; !strings.Contains(got, want) {
			t.Errorf("the error is %q, want %q in it", got, want)
		}
	}
}

func TestAnUnexpectedErrorKeepsItsCauseToItself(t *testing.T) {
	f, answer := newFixture(t, idleHost{}), httptest.NewRecorder()
	f.fail(answer, httptest.NewRequest(http.MethodGet, "/", nil), io.ErrUnexpectedEOF)
	if answer.Code != http.StatusInternalServerError || strings.Contains(answer.Body.String(), "EOF") {
		t.Errorf("status %d: %s", answer.Code, answer.Body)
	}
}

func TestOnlyASignedDeliveryForThisRepositoryNudgesTheClerk(t *testing.T) {
	f := newFixture(t, idleHost{}, withWebhook)
	f.expect(delivery("pull_request", pullOpened, ""), http.StatusUnauthorized)
	f.expect(delivery("pull_request", pullOpened, "another secret"), http.StatusUnauthorized)
	f.expect(delivery("pull_request", "not JSON", webhookSecret), http.StatusBadRequest)
	tooLarge := strings.Repeat(" ", github.MaxWebhook) + pullOpened
	f.expect(delivery("pull_request", tooLarge, webhookSecret), http.StatusRequestEntityTooLarge)
	foreign := strings.Replace(pullOpened, "acme/bot", "acme/other", 1)
	if decode[receipt](t, f.expect(delivery("pull_request", foreign, webhookSecret), http.StatusAccepted)).Look {
		t.Error("it looks at another repository")
	}

	// Hints keep their order, so one from above would come first.
	f.expect(delivery("pull_request", strings.Replace(pullOpened, "7", "8", 1), webhookSecret), http.StatusAccepted)
	if pr := receive(t, f.nudged); pr != 8 {
		t.Errorf("the clerk was nudged about PR %d, want 8", pr)
	}
}

func TestAFullQueueOfHintsHoldsUpNoDelivery(t *testing.T) {
	f := newFixture(t, idleHost{}, withWebhook)
	f = &fixture{Server: New(f.opts), t: t} // it does not serve, so nothing takes its hints
	for range cap(f.hints) + 1 {
		f.expect(delivery("pull_request", pullOpened, webhookSecret), http.StatusAccepted)
	}
}

func TestMetrics(t *testing.T) {
	f := newFixture(t, idleHost{healthy: true})
	f.opts.Health.Warn("disk", "the disk is full")
	page := f.get("/metrics", http.StatusOK).Body.String()
	for _, line := range []string{
		`bwaa_bot_healthy 1`,
		`bwaa_classes 1`,
		`bwaa_paused 0`,
		`bwaa_warning{code="disk"} 1`,
		`bwaa_fleet_channels_logged{network="libera"} 2`,
		`bwaa_fleet_channels_missing{cause="kicked",network="libera"} 1`,
		`bwaa_fleet_channels_missing{cause="refused",network="libera"} 0`,
	} {
		if !strings.Contains(page, "\n"+line+"\n") {
			t.Errorf("there is no line %s", line)
		}
	}
}

func TestOnePortServesPagesAndPeers(t *testing.T) {
	f := newFixture(t, idleHost{healthy: true})
	silent := testenv.Must(net.Dial("tcp", string(f.addr))) // it must hold up nobody
	defer silent.Close()

	status := func(method, path string, padding int) int {
		req := testenv.Must(http.NewRequestWithContext(t.Context(), method, "http://"+string(f.addr)+path, nil))
		req.Header.Set("X-Padding", strings.Repeat("x", padding))
		answer, err := http.DefaultClient.Do(req)
		testenv.OK(t, err)
		defer answer.Body.Close()
		return answer.StatusCode
	}
	if got := status(http.MethodGet, "/healthz", 1); got != http.StatusOK {
		t.Errorf("a page has status %d", got)
	}
	if got := status(http.MethodGet, "/healthz", 40<<10); got != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a huge header has status %d", got)
	}
	if got := status(http.MethodPost, peer.Path+"check-in", 1); got/100 != 4 {
		t.Errorf("the peer API without TLS has status %d", got)
	}

	stranger := testenv.Must(peer.EnsureIdentity(filepath.Join(t.TempDir(), "key")))
	target := peer.Target{Addr: f.addr, Key: f.opts.Identity.Key}
	err := peer.NewClient(stranger, "127.0.0.1:1", "").Call(t.Context(), target, "no-such-op", struct{}{}, nil)
	if peer.CodeOf(err) == "" {
		t.Errorf("over TLS, got %v, want the peer API's refusal", err)
	}
}
