package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

const webBot = `import os
from http.server import HTTPServer, SimpleHTTPRequestHandler
HTTPServer(("127.0.0.1", int(os.environ["PORT"])), SimpleHTTPRequestHandler).serve_forever()
`

func TestInitChoosesShadowModeAndJoinKeepsIt(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "python3")
	w := newWorld(t, files{"bot.py": webBot})
	first, second := w.shell("first"), w.shell("second")
	address := func() string { return fmt.Sprint("127.0.0.1:", testenv.Must(w.FreePort())) }
	contains(t, first.types("bwaa init --listen "+address()), "in shadow mode", "no user reaches")
	first.types("sed -i 's/listen: .*:8080.*/listen: " + address() + "/' config.yaml")

	check := func(overlay string) string {
		return first.types(fmt.Sprintf("echo '%s' >../o.yaml; bwaa check --overlay ../o.yaml", overlay))
	}
	const env = `bot: {env: {DB: "postgres://db/live", PAY_TOKEN: real-money, MOOD: fine}}`
	out := check("{" + env + ", trial: {env: {PAY_TOKEN: play-money}}}")
	contains(t, out, "warn  shadows", "the network and DB, MOOD\n")
	if strings.Contains(out, "set aside") {
		t.Errorf("no user writes to a shadow:\n%s", out)
	}
	contains(t, check("trial: {mode: live}"), "set aside", "ok    shadows", "only the network")
	contains(t, check("bot: {serve: {overlap: false}}"), "only builds a pull request")

	contains(t, check("bot: {singleton: true, persist: [notes.db]}"), "would leave behind notes.db\n")

	first.types(`printf '  sample: {exclude: [/logout]}\n  requests: [{path: /a, body: x}]\n' >>config.yaml`)
	first.leaves("bwaa run", "new-become-")
	invite := strings.TrimSpace(first.types("bwaa invite"))
	contains(t, second.types("bwaa join "+invite+" --listen "+address()), "in shadow mode", "the invite left out 1")
	contains(t, second.types("cat config.yaml"), "mode: shadow", "- /logout")
}
