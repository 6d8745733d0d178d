package e2e

import (
	"bytes"
	"encoding/json"
	"image/png"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/botworld/mockgithub"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func pageOf(n *node, path string) string {
	return testenv.Must(fetch("http://" + string(n.Addr) + path))
}

// strict makes every described object refuse a field that is not described.
func strict(s *openapi3.SchemaRef) {
	if s == nil {
		return
	}
	if len(s.Value.Properties) > 0 {
		s.Value.AdditionalProperties.Has = new(false)
	}
	for _, inner := range s.Value.Properties {
		strict(inner)
	}
	strict(s.Value.Items)
	strict(s.Value.AdditionalProperties.Schema)
}

func describedAPI(t *testing.T, n *node) *openapi3.T {
	spec := testenv.Must(openapi3.NewLoader().LoadFromData([]byte(pageOf(n, "/openapi.json"))))
	testenv.OK(t, spec.Validate(t.Context()))
	return spec
}

func conforms(schema *openapi3.SchemaRef, body []byte) error {
	var value any
	if err := json.Unmarshal(body, &value); err != nil {
		return err
	}
	strict(schema)
	return schema.Value.VisitJSON(value)
}

func TestRepliesAreAsOpenAPIDescribesThem(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 3)
	w.verdict(w.open(crash), netcache.Failed, "")
	w.verdict(w.open(degraded), netcache.Degraded, "")
	w.awaitState(testenv.Must(w.OpenPull(botworld.Change{Title: "Waits", Author: "stranger", Files: good("x")})),
		netcache.Waiting)
	w.open(files{"on-build": hold("building")})
	w.awaitMark("building")
	lonely := w.add(w.spec("bot: {run: exit 1}")) // it has no snapshot, and its bot is down
	testenv.OK(t,
		lonely.Configure("network: {clerk: '127.0.0.1:9'}\ngithub: {webhook_secret: '', api_url: "+w.SocialURL+"}"))
	testenv.OK(t, lonely.Start())
	w.awaitWarning(lonely, "cannot check in")

	spec := describedAPI(t, w.clerk())
	statuses := map[int]bool{}
	for _, n := range w.Nodes() {
		for path, item := range spec.Paths.Map() {
			for method, operation := range item.Operations() {
				req := testenv.Must(http.NewRequest(method,
					"http://"+string(n.Addr)+strings.Replace(path, "{addr}", string(n.Addr), 1),
					strings.NewReader("{}")))
				if n.Index > 0 {
					req.Header.Set("X-Hub-Signature-256", mockgithub.Sign(w.Secret+"-hook", []byte("{}")))
				}
				resp, err := client.Do(req)
				testenv.OK(t, err)
				body := testenv.Must(io.ReadAll(resp.Body))
				testenv.OK(t, resp.Body.Close())
				statuses[resp.StatusCode] = true
				described := operation.Responses.Status(resp.StatusCode)
				if described == nil || described.Value.Content.Get(resp.Header.Get("Content-Type")) == nil {
					t.Fatalf("%s answers %s as %s, which is not described", path,
						resp.Status, resp.Header.Get("Content-Type"))
				}
				if schema := described.Value.Content.Get(resp.Header.Get("Content-Type")).Schema; schema != nil {
					if err := conforms(schema, body); err != nil {
						t.Errorf("%s of node %d: %.600v", path, n.Index, err)
					}
				}
			}
		}
	}
	if len(statuses) != 5 { // 200, 202, 401, 404 and 503
		t.Errorf("the statuses seen are %v", statuses)
	}

	metrics := pageOf(w.clerk(), "/metrics")
	contains(t, metrics, `bwaa_bots{role="TEST"} 1`, `bwaa_trials{state="failed"} 1`,
		`bwaa_trials{state="passed"} 0`, "bwaa_bot_healthy 1", "go_goroutines")
	contains(t, pageOf(lonely, "/metrics"), "bwaa_bot_healthy 0", `bwaa_warning{code="check-in"} 1`)
	for _, problem := range testenv.Must(promlint.New(strings.NewReader(metrics)).Lint()) {
		if strings.HasPrefix(problem.Metric, "bwaa_") {
			t.Error(problem)
		}
	}
}

func TestEachBotHasItsOwnIcon(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 2)
	twin := w.spec()
	twin.User = botworld.Owner
	w.start(w.add(twin))
	icons := map[string]bool{}
	for _, n := range w.Nodes() {
		w.awaitSelf(n, "see all three", func(page api.Netinit) bool { return len(page.Snapshot.Bots) == 3 })
		icon, picture := pageOf(n, "/favicon.ico"), pageOf(w.clerk(), "/avatar/"+string(n.Addr))
		if _, err := png.Decode(bytes.NewReader([]byte(picture))); err != nil || !strings.HasSuffix(icon, picture) {
			t.Errorf("node %d's icon is not the avatar that the clerk shows: %v", n.Index, err)
		}
		icons[icon] = true
	}
	if len(icons) != 3 {
		t.Errorf("three bots have %d icons", len(icons))
	}
}

func TestJSONLogsAndTheLogFile(t *testing.T) {
	t.Parallel()
	w := newNetwork(t, 1, "log: {format: json, file: yes}")
	n := w.clerk()
	n.Stop()
	for line := range strings.Lines(n.Log()) {
		var record struct{ Time, Level, Msg string }
		if json.Unmarshal([]byte(line), &record) != nil || record.Msg == "" {
			t.Errorf("%q is no log record", line)
		}
	}
	contains(t, string(testenv.Must(os.ReadFile(n.DataDir+"/logs/net.log"))), "takes office as clerk")
}
