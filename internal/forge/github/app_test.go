package github

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

type appFixture struct {
	*Client
	mock    *mockgithub.Server
	keyFile string
	blanked []string
}

// newKey writes a key for the App, and returns what GitHub keeps of it.
func (f *appFixture) newKey(t *testing.T) *rsa.PublicKey {
	key := testenv.Must(rsa.GenerateKey(rand.Reader, 1024)) //nolint:gosec // quick to make
	block := &pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}
	testenv.OK(t, os.WriteFile(f.keyFile, pem.EncodeToMemory(block), 0o600))
	return &key.PublicKey
}

func newAppFixture(t *testing.T, repo string) *appFixture {
	f := &appFixture{mock: mockgithub.New("acme/bot", nil), keyFile: t.TempDir() + "/app.pem"}
	f.mock.InstallApp(123, "trials", f.newKey(t))
	cfg := testenv.Must(config.Parse("c.yaml",
		"github: {repo: "+repo+`, app: {id: 123, key: "file:`+f.keyFile+"\"}}\nnetwork: {secret: s}\nbot: {run: x}"))
	testenv.OK(t, cfg.ForNode())
	if !slices.Contains(cfg.SecretFiles(), f.keyFile) {
		t.Error("the key is not kept from the sandbox")
	}
	cfg.GitHub.OnToken(func(secret string) { f.blanked = append(f.blanked, secret) })
	f.Client = testenv.Must(New(cfg.GitHub, f.mock, newFixture(t, "t").budget))
	return f
}

func TestAnAppRenewsItsTokenInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newAppFixture(t, "acme/bot")
		if login, err := f.Login(t.Context()); login != "trials[bot]" {
			t.Errorf("it is %q: %v", login, err)
		}
		used, start := map[string]bool{}, time.Now()
		f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, serve http.Handler) {
			token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
			if age := time.Since(start); strings.HasPrefix(token, "ghs_") {
				if used[token] = true; !slices.Contains(f.blanked, token) {
					t.Error("a token is used before it is blanked")
				}
			} else if age > 40*time.Minute && age < 55*time.Minute { // the old token must bridge this
				w.WriteHeader(http.StatusBadGateway)
				return
			}
			serve.ServeHTTP(w, r)
		})
		f.mock.Rename("acme/renamed")
		for range 180 {
			testenv.Must(f.Repository(t.Context()))
			time.Sleep(time.Minute)
		}
		if len(used) != 4 {
			t.Errorf("%d tokens in three hours", len(used))
		}
	})
}

func TestAnAppOutlivesARevokedTokenAndANewKey(t *testing.T) {
	f := newAppFixture(t, "acme/bot")
	testenv.Must(f.Repository(t.Context()))
	f.mock.InstallApp(123, "trials", f.newKey(t))
	number := testenv.Must(f.CreateIssue(t.Context(), "c", "title", "body"))
	if got := f.mock.Issue(number); got.Author != "trials[bot]" {
		t.Errorf("%+v", got)
	}
}

func TestAnAppGoesByGitHubsClock(t *testing.T) {
	f := newAppFixture(t, "acme/bot")
	var signed []string
	f.mock.SetFault(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		signed = append(signed, r.Header.Get("Authorization"))
		w.Header().Set("Date", time.Now().Add(-time.Hour).UTC().Format(http.TimeFormat))
		w.WriteHeader(http.StatusUnauthorized)
	})
	_, _ = f.Login(t.Context())
	var claims [2]struct{ Exp int64 }
	for i := range claims {
		payload := testenv.Must(base64.RawURLEncoding.DecodeString(strings.Split(signed[i], ".")[1]))
		testenv.OK(t, json.Unmarshal(payload, &claims[i]))
	}
	if shift := claims[0].Exp - claims[1].Exp; len(signed) != 2 || shift < 3500 || shift > 3700 {
		t.Errorf("%d tries, the second %d s earlier", len(signed), shift)
	}
}

func TestAnAppsMistakesAreNamed(t *testing.T) {
	elsewhere, wrongKey := newAppFixture(t, "acme/other"), newAppFixture(t, "acme/bot")
	wrongKey.newKey(t)
	for want, f := range map[string]*appFixture{"not installed on acme/other": elsewhere, "github.app.key": wrongKey} {
		_, err := f.Pull(t.Context(), 1)
		if !errors.Is(err, forge.ErrUnauthorized) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
