package doctor

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestEachFailureOfARefusedTokenPointsToIt(t *testing.T) {
	forge := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"message":"Bad credentials"}`, http.StatusUnauthorized)
	}))
	defer forge.Close()
	dir := t.TempDir()
	testenv.Must(botworld.Git(dir, "", nil, "init"))
	testenv.Must(botworld.Git(dir, "", nil, "commit", "--allow-empty", "-m", "first"))
	testenv.Must(botworld.Git(dir, "", nil, "remote", "add", "origin", forge.URL+"/acme/bot.git"))
	port, free, err := launch.ReservePort(t.Context())
	testenv.OK(t, err)
	defer free()
	cfg := testenv.Must(config.Parse(dir+"/c.yaml", fmt.Sprintf(
		"listen: 127.0.0.1:%d\ngithub: {repo: acme/bot, api_url: %q, token: revoked}\n"+
			"network: {secret: s}\nbot: {run: x}", port, forge.URL)))
	fixes := map[string]string{}
	Examine(t.Context(), cfg, func(f Finding) {
		if f.State == Fail {
			fixes[f.Check] = f.Fix
		}
	})
	for check, want := range map[string]string{"git": "the token", "token": "token", "clerk": "access to GitHub"} {
		if !strings.Contains(fixes[check], want) {
			t.Errorf("the fix for %s is %q", check, fixes[check])
		}
	}
}
