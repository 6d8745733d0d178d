package peer

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

const secret = "the-network-secret"

// A doorman lets in whoever proves the secret.
type doorman struct{ served atomic.Int32 }

func (*doorman) Member(netcache.Addr, netcache.Key) bool { return false }

func (d *doorman) Serve(_ context.Context, r Request) (any, error) {
	if d.served.Add(1); !r.Proved {
		return nil, Errorf(Stranger, "who?")
	}
	return r.Key, nil
}

func identity(t *testing.T) *Identity {
	return testenv.Must(EnsureIdentity(filepath.Join(t.TempDir(), "key")))
}

func listen(t *testing.T, h http.Handler) Target {
	id, server := identity(t), httptest.NewUnstartedServer(h)
	server.TLS, server.Config.ErrorLog = id.ServerTLS(), slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	t.Cleanup(server.Close)
	return Target{netcache.Addr(server.Listener.Addr().String()), id.Key}
}

func clerk(t *testing.T) (*doorman, Target) {
	d := &doorman{}
	return d, listen(t, Handler(d, secret, slog.New(slog.DiscardHandler)))
}

func TestBothSidesProveTheSecret(t *testing.T) {
	_, honest := clerk(t)
	id := identity(t)
	var seen netcache.Key
	key, err := NewClient(id, "", secret).Introduce(t.Context(), Target{Addr: honest.Addr}, "op", 1, &seen)
	if err != nil || key != honest.Key || seen != id.Key {
		t.Fatalf("they know each other as %q and %q: %v", key, seen, err)
	}
	// It says yes to everyone, and hands the joiner's own proof back.
	impostor := listen(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if dump := testenv.Must(httputil.DumpRequest(r, true)); strings.Contains(string(dump), secret) {
			t.Error("the secret was sent")
		}
		w.Header().Set(protocolHeader, Protocol)
		w.Header().Set(proofHeader, r.Header.Get(proofHeader))
		_, _ = io.WriteString(w, `"welcome"`)
	}))
	// It passes everything on to the real clerk, over a session of its own.
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: string(honest.Addr)})
	relay.Transport = &http.Transport{
		TLSClientConfig:   &tls.Config{Certificates: []tls.Certificate{identity(t).cert}, InsecureSkipVerify: true},
		DisableKeepAlives: true,
	}
	for name, c := range map[string]struct {
		to     Target
		secret string
	}{"a wrong secret": {honest, "another"}, "an impostor": {impostor, secret}, "a relay in the middle": {listen(t,
		relay), secret}} {
		if _, err := NewClient(id, "", c.secret).Introduce(t.Context(),
			Target{Addr: c.to.Addr}, "op", 1, &seen); CodeOf(err) != Stranger {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestRefusalsThatReachNoService(t *testing.T) {
	d, to := clerk(t)
	client := NewClient(identity(t), "", secret)
	defer client.Close()
	if err := client.Call(t.Context(), Target{to.Addr, identity(t).Key}, "op", 1, nil); CodeOf(err) != WrongKey {
		t.Errorf("another key gives %v", err)
	}
	if err := client.Call(t.Context(), to, "op", strings.Repeat("x", maxRequest), nil); CodeOf(err) != BadRequest {
		t.Errorf("an oversize request gives %v", err)
	}
	req := testenv.Must(client.newRequest(context.WithValue(t.Context(), targetKey{}, to), to, "op", 1))
	req.Header.Set(protocolHeader, "0")
	resp := testenv.Must(client.pool.RoundTrip(req)) //nolint:bodyclose // decode closes it
	if err := decode(resp, to.Addr, nil); CodeOf(err) != Mismatch || !strings.Contains(err.Error(), `protocol "0"`) {
		t.Errorf("another version gives %v", err)
	}
	if d.served.Load() != 0 {
		t.Error("one of them was served")
	}
	var err error
	for i := 0; i < 100*strangerBurst && CodeOf(err) != TooMany; i++ {
		err = client.Call(t.Context(), to, "op", 1, nil)
	}
	if CodeOf(err) != TooMany {
		t.Errorf("a flood gives %v", err)
	}
	if _, err := client.Introduce(t.Context(), to, "op", 1, new(string)); err != nil {
		t.Errorf("a stranger's flood from the same address keeps out a real joiner: %v", err)
	}
}
