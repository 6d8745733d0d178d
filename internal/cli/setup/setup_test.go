package setup

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/netcache"
)

func TestGuess(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"npm ci | npm start": {"package.json": `{"scripts":{"start":"x"}}`, "package-lock.json": ""},
		"yarn install --frozen-lockfile && yarn run build | node b/c.js": {
			"package.json": `{"main":"./b/c.js","scripts":{"build":"tsc"}}`, "yarn.lock": "", "b/c.js": "",
		},
		"npm install | ":                    {"package.json": `{"main":"a; reboot"}`, "a; reboot": ""},
		"go build -o .bin/bot . | .bin/bot": {"go.mod": "", "x.go": "// A bot.\npackage main\n"},
		"go build -o .bin/bot ./cmd/b | .bin/bot": {
			"go.mod": "", "x.go": "package lib\n", "cmd/b/b.go": "package main\n",
		},
		"python3 -m venv .venv && .venv/bin/pip install -r requirements.txt | .venv/bin/python -u bot.py": {
			"requirements.txt": "", "bot.py": "",
		},
		" | python3 -u main.py": {"main.py": ""},
		" | ":                   {"Makefile": ""},
	} {
		if h := guess(t, files); h.Build+" | "+h.Run != want {
			t.Errorf("got %q and %q, want %q", h.Build, h.Run, want)
		}
	}
}

var invite = Invite{
	Clerk: peer.Target{Addr: "[2001:db8::1]:3000", Key: "-key"}, ClerkUser: "007", Secret: "secret",
	Repo: "acme/bot", APIURL: "https://ghe.invalid/api/v3/",
	Deputies: []netcache.Addr{"[2001:db8::1]:3000", "192.0.2.2:3000", "192.0.2.3:3000"},
	Build:    "make # all\nlisten: 0.0.0.0:1", Run: `exec ./bot --name "a: b" 'é' \`, Env: []string{"PATH"},
	Dir: "apps/a b", EnvFile: "apps/.env", Persist: []string{"a: b", "notes.db"}, Singleton: true,
	Stop:      Stop{new("INT"), new(config.StopMain), new(time.Duration(0))},
	FailAfter: 1500 * time.Millisecond, NATS: true, Issues: map[string]int{"TRIALS": 4}, TrialEnv: []string{"PATH"},
	Quiet: true, ChannelsRepo: "acme/channels",
	Services: map[string]config.Service{"null": {
		Core: &config.Check{TCP: "[::1]:1"},
		Full: &config.Check{Run: "[ -f ok ]", Timeout: time.Minute}, Optional: true,
	}},
	Trial: TrialRules{
		Mode: config.ModeShadow, Rate: new(0), Requests: []InvitedRequest{{"DELETE", "/a?b=[c]&d=e:#f"}},
		Sample: &config.Sample{Enabled: true, Exclude: []string{"/items/:id/like", "/a: #b"}},
		Tolerance: &config.Tolerance{
			Errors: 1e-7, Latency: 1.5, LatencyMargin: 500 * time.Microsecond, CPU: 3, Memory: 1000,
		},
	},
}

func TestAnInviteArrivesWhole(t *testing.T) {
	word, dir := invite.String(), t.TempDir()
	got := testenv.Must(ParseInvite(" " + word[:70] + "\r\n" + word[70:] + "\n"))
	host := Host{Invite: got, Listen: "192.0.2.9:3000", Clone: &git.Clone{Dir: dir, GitDir: dir + "/.git"}}
	testenv.Must(host.Write(dir + "/config.yaml"))
	writeFiles(t, dir, files{"apps/.env": ""})
	t.Setenv("GITHUB_TOKEN", "token")
	t.Setenv("TRIAL_PATH", "lesser")
	t.Setenv("NATS_URL", "nats://127.0.0.1:1")
	cfg := testenv.Must(config.Load(dir + "/config.yaml"))
	testenv.OK(t, cfg.ForNode())
	clerk := peer.Target{Addr: netcache.Addr(cfg.Network.Clerk), Key: netcache.Key(cfg.Network.ClerkKey)}
	if diff := cmp.Diff(invite, NewInvite(cfg, clerk)); diff != "" {
		t.Error(diff)
	}
	for _, bad := range []string{"", "hello", word[:len(word)-3], strings.Replace(word, word[40:44], "AAAA", 1)} {
		if _, err := ParseInvite(bad); err == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}

func TestAnInviteLeavesOutRequestsThatMayHoldCredentials(t *testing.T) {
	cfg := testenv.Must(config.Parse("config.yaml", `trial: {requests: [/open, `+
		`{path: /mine, headers: {Authorization: hush}}, {method: POST, path: /login, body: hush}]}`))
	want := TrialRules{Requests: []InvitedRequest{{"GET", "/open"}}, Withheld: 2}
	if diff := cmp.Diff(want, NewInvite(cfg, invite.Clerk).Trial); diff != "" {
		t.Error(diff)
	}
}

func FuzzParseInvite(f *testing.F) {
	f.Add(invite.String())
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := ParseInvite(text); err == nil && (!got.Clerk.Addr.Valid() || got.Secret == "") {
			t.Errorf("%q gives %+v", text, got)
		}
	})
}
