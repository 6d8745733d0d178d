package announce

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/botworld/mocksocial"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func services(t *testing.T, url, xSecret string) []Service {
	cfg := testenv.Must(config.Parse("c.yaml", fmt.Sprintf(
		"bot: {run: x}\nannounce: {mastodon: {url: %q, token: %s}, x: {api_url: %[1]q, api_key: %[3]s, api_secret: "+
			"%s, access_token: %s, access_secret: %s}}",
		url, mocksocial.MastodonToken, mocksocial.XAPIKey, xSecret, mocksocial.XAccessToken, mocksocial.XAccessSecret)))
	testenv.OK(t, cfg.ForBot())
	return Services(cfg.Announce)
}

func TestAnEventSentTwiceAppearsOnce(t *testing.T) {
	mock := &mocksocial.Server{}
	server := httptest.NewServer(mock)
	defer server.Close()
	for _, s := range services(t, server.URL, mocksocial.XAPISecret) {
		for range 2 {
			testenv.OK(t, s.Publish(t.Context(), Event{ID: "1", Text: "acme/bot.io: PR 7 is merged."}))
		}
	}
	if tweets, toots := mock.Posts(); !slices.Equal(tweets, []string{"acme/bot\u2024io: PR 7 is merged."}) ||
		len(toots) != 1 {
		t.Errorf("X has %q and Mastodon %q", tweets, toots)
	}
	if err := services(t, server.URL, "wrong")[1].Publish(t.Context(), Event{ID: "2", Text: "x"}); err == nil {
		t.Error("a wrong signature was taken")
	}
}

func TestARateLimitSaysHowLong(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("X-Rate-Limit-Reset", fmt.Sprint(time.Now().Add(time.Hour).Unix()))
		w.WriteHeader(http.StatusTooManyRequests)
	}))
	defer server.Close()
	err := services(t, server.URL, "s")[1].Publish(t.Context(), Event{})
	if later, ok := errors.AsType[*LaterError](err); !ok || later.Wait < 50*time.Minute {
		t.Errorf("got %v", err)
	}
}

type office struct{ *netcache.Cache }

func (o office) Commit(c netcache.Change) error {
	return o.Cache.Commit(c, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), nil)
}

// A flaky service fails every other time.
type flaky struct {
	calls int
	told  []string
}

func (*flaky) Name() string { return "flaky" }

func (f *flaky) Publish(_ context.Context, e Event) error {
	if f.calls++; f.calls%2 == 1 {
		return errors.New("down")
	}
	f.told = append(f.told, e.Text)
	return nil
}

func TestEachEventIsToldOnceAcrossClerks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, service := office{testenv.Must(netcache.Open(t.TempDir() + "/db"))}, &flaky{}
		defer o.Close()
		merges := "["
		for term := range 3 {
			at := time.Now().Add(-time.Second).Format(time.RFC3339)
			merges += fmt.Sprintf(`{"pr":%d,"at":%q},{"pr":%d,"at":%[2]q},`, 2*term, at, 2*term+1)
			testenv.OK(t,
				o.Commit(netcache.SetRecord{Name: "github/merges", Value: []byte(merges[:len(merges)-1] + "]")}))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			Run(ctx, o, "r", service, health.NewBoard(slog.New(slog.DiscardHandler), redact.New()))
			cancel()
		}
		if want := []string{
			"r: PR 2 is merged.", "r: PR 3 is merged.", "r: PR 4 is merged.", "r: PR 5 is merged.",
		}; !slices.Equal(service.told, want) {
			t.Errorf("it was told %q, want all but what came before its first run", service.told)
		}
	})
}
