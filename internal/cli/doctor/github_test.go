package doctor

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestAnAppIsChecked(t *testing.T) {
	mock, dir := mockgithub.New("acme/bot", nil), t.TempDir()
	server := httptest.NewServer(mock)
	defer server.Close()
	key := testenv.Must(rsa.GenerateKey(rand.Reader, 1024)) //nolint:gosec // quick to make
	block := &pem.Block{Type: "PRIVATE KEY", Bytes: testenv.Must(x509.MarshalPKCS8PrivateKey(key))}
	testenv.OK(t, os.WriteFile(dir+"/app.pem", pem.EncodeToMemory(block), 0o600))
	mock.InstallApp(123, "trials", &key.PublicKey)
	mock.Withhold("trials[bot]", "statuses=write")
	for _, c := range []struct{ id, clerk, want string }{
		{"123", "trials[bot]", "ok it is trials[bot]'s"},
		{"123", "trials[bot]", "give the App Commit statuses: write"},
		{"123", "", `set network.clerk_user to "trials[bot]"`},
		{"124", "", "check github.app.id"},
	} {
		cfg := testenv.Must(config.Parse(dir+"/c.yaml", fmt.Sprintf(
			"github: {repo: acme/bot, api_url: %q, app: {id: %s, key: 'file:app.pem'}}\n"+
				"network: {secret: s, clerk_user: %q}\nbot: {run: x}", server.URL, c.id, c.clerk)))
		testenv.OK(t, cfg.ForNode())
		var said strings.Builder
		e := &exam{cfg: cfg, redact: redact.NewRotation(), report: func(f Finding) {
			fmt.Fprintln(&said, f.State, f.Detail, f.Fix)
		}}
		if e.github(t.Context()); !strings.Contains(said.String(), c.want) {
			t.Errorf("want %s in\n%s", c.want, &said)
		}
	}
}
