package config

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

var sameSettings = cmp.Options{
	cmpopts.IgnoreUnexported(Config{}), cmpopts.EquateEmpty(),
	cmp.Comparer(func(a, b Secret) bool { return a.source == b.source }),
}

func load(t *testing.T, text string) (*Config, error) {
	t.Helper()
	testenv.OK(t, os.WriteFile("config.yaml", []byte(text), 0o600))
	return Load("config.yaml")
}

func TestTheExampleShowsTheDefaults(t *testing.T) {
	path := filepath.Join(testenv.Root(t), "config.example.yaml")
	example, want := testenv.Must(Load(path)), testenv.Must(Parse(path, ""))
	want.Bot.Services = example.Bot.Services
	want.Bot.Build, want.Bot.Run = "npm ci", "node main.js"
	if diff := cmp.Diff(want, example, sameSettings); diff != "" {
		t.Error(diff)
	}
	text := testenv.Must(ReadText(path))
	head, optional, _ := strings.Cut(text, "unless you uncomment it.")
	head = strings.ReplaceAll(head, "\n  # ", "\n  ")
	whole := testenv.Must(Parse(path, head+strings.ReplaceAll(optional, "\n# ", "\n")))
	manual := testenv.Must(ReadText(filepath.Join(testenv.Root(t), "docs", "config.md")))
	// The section gitea takes the place of github, so it is tried by itself.
	_, gitea, _ := strings.Cut(text, "\n# gitea:")
	gitea, _, _ = strings.Cut(gitea, "\n\n")
	onGitea := testenv.Must(Parse(path, "gitea:"+strings.ReplaceAll(gitea, "\n# ", "\n")))
	maps.Copy(whole.origins, onGitea.origins)
	for _, key := range Keys() {
		if _, set := whole.origins[key]; !set {
			t.Errorf("the example lacks %s", key)
		}
		if !strings.Contains(manual, "`"+key+"`") && !strings.Contains(manual, "`"+key+".") {
			t.Errorf("docs/config.md lacks %s", key)
		}
	}
}

func TestAConfigAsPeopleSaveIt(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/home/op")
	const plain = "data_dir: /home/op/é\ngithub: {repo: acme/bot}\nnetwork:\n  clerk: 127.0.0.1:3000\nbot:\n" +
		"  sandbox: \"off\"\n  sloth_proxy: true\n" +
		"  run: |\n    one\n    two\ntrial: {sloth: 300ms, enabled: false}\nupgrade: {core: [web]}\n"
	want := testenv.Must(load(t, plain))
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return testenv.Must(unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n")))
	}
	forms := []string{
		"# caf\xe9 \x93x\x94\n" + strings.Replace(plain, "bot:\n", "bot: # \xfc\n", 1),
		strings.Replace(plain, "bot:\n", "bot:\n  dir: ./\n  stop_signal: sigterm\n  stop_mode: Tree\n", 1),
		"\ufeff" + plain, "---\n" + plain + "...\n", utf16(unicode.LittleEndian, unicode.UseBOM),
		utf16(unicode.BigEndian, unicode.UseBOM), utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	}
	for pair := range slices.Chunk([]string{
		"\n", "\r\n", " ", "\u00a0", "true", "yes", "false", "No", `"off"`, "off", `"off"`, "false", "300ms",
		"0.3s", "300ms", "300 ms", "/home/op", "~", "[web]", "web",
		"acme/bot", "acme/bot.git", "acme/bot", `"https://github.com/acme/bot/"`, "acme/bot",
		`"git@github.com:acme/bot.git"`, "acme/bot", "github.com/acme/bot",
		"127.0.0.1:3000", "http://127.0.0.1:3000/", "127.0.0.1:3000", "localhost:3000",
		"{core: [web]}", "{<<: &base {core: [web]}}",
	}, 2) {
		forms = append(forms, strings.ReplaceAll(plain, pair[0], pair[1]))
	}
	for _, form := range forms {
		got, err := load(t, form)
		if diff := cmp.Diff(want, got, sameSettings); err != nil || diff != "" {
			t.Errorf("%q: %v\n%s", form, err, diff)
		}
	}
}

func TestMistakesNameTheLineAndTheKey(t *testing.T) {
	t.Chdir(t.TempDir())
	bomb := "bot:\n  env: &l0 {A: b}\ntrial:\n  env:\n    <<: [" + func() (s string) {
		for i := range 12 {
			s += fmt.Sprintf("&l%d {<<: [%s]}, ", i+1, strings.Repeat(fmt.Sprintf("*l%d, ", i), 9))
		}
		return s
	}() + "]"
	for text, want := range map[string]string{
		"\nslot: 1s":           ":2: slot: unknown key; did you mean sloth?",
		"trial:\nsoak: 1s":     ":2: soak: unknown key; did you mean trial.soak?",
		"upgrade: {zzzzzz: 1}": "the keys here are core, operational, watch, when",
		"trial:\n  soak: 30":   ":2: trial.soak: 30 needs a unit, such as 30s",
		"trial: {max_disk: 5}": "5 needs a unit",
		"sloth: 2m":            ":1: sloth: 2m0s is outside 1ms to 1m0s",
		"trial:\n  soak: 1h\n  timeout: 1m": ":3: trial.timeout: 1m0s leaves no time for a " +
			"trial.soak of 1h0m0s",
		"trial: {enabled: maybe}":                        "takes true or false",
		"trial: {max_hosts: -1}":                         "whole number",
		"upgrade: {when: soon}":                          "not one of trial, merge, never",
		"listen: 3000":                                   "takes IP:PORT",
		"github: {repo: bot}":                            "OWNER/NAME",
		"bot: node main.js":                              ":1: bot: takes keys and values",
		"bot: {run: [node, main.js]}":                    "takes a single value",
		"bot: {services: {web: {}}}":                     "bot.services.web: needs a core check",
		"bot: {services: {web: {core: {http: /x}}}}":     "starts with http://",
		"bot: {services: {w: {core: {run: a, tcp: b}}}}": "exactly one of",
		"bot: {env: {A-B: c}}":                           "not the name of an environment variable",
		"bwaadcast: {issues: {SYMTOMS: 1}}":              "did you mean bwaadcast.issues.SYMPTOMS?",
		"vote: {merge: {supermajority: 65}}":             "a share from 0.5",
		"bot: {env: {A: ${A}}}":                          `write "${VAR}" in quotes`,
		"network: {deputies: [192.0.2.1:1]}":             "3 or 5",
		"sloth: 1s\nsloth: 2s":                           `:2: mapping key "sloth" already defined`,
		"bot:\n\trun: x":                                 ":2: this line is indented with a tab",
		"sloth: 1s\n---\nsloth: 2s":                      "a second document",
		"bot: {run: caf\xe9}":                            ":1: bot.run: this is not UTF-8",
		"```yaml\nsloth: 1s\n```":                        ":1: this line is a Markdown code fence",
		"sloth: 1s\n```\n":                               ":2: this line is a Markdown code fence",
		"\n  ~~~\n  sloth: 1s":                           ":2: this line is a Markdown code fence",
		"bot: {dir: ../other}":                           "bot.dir: takes a folder within the repository",
		"bot: {dir: /srv/bot}":                           "bot.dir: takes a folder within the repository",
		"bot: {stop_signal: STOP}":                       "not one of TERM, INT, HUP",
		"bot: {stop_mode: all}":                          "not one of tree, main",
		"network: {deputies: [1.2.3:1]}":                 "is not an IP:PORT or a NAME:PORT",
		"bot: &a {<<: *a}":                               "aliases are expanded",
		bomb:                                             "aliases are expanded",
		"a: " + strings.Repeat("[", 5000):                "nest more than",
		strings.Repeat("#", maxFileSize+1):               "larger than 1 MiB",
	} {
		_, err := load(t, text)
		if _, ok := errors.AsType[*Error](err); !ok ||
			!strings.HasPrefix(err.Error(), "config.yaml") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gives %v, want %q", text, err, want)
		}
	}
}

func TestSecrets(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("GITHUB_TOKEN", "the-token")
	t.Setenv("DB_PASS", "the-password")
	testenv.OK(t, os.WriteFile("secret", []byte("the-secret\r\n"), 0o600))
	c := testenv.Must(load(t,
		"network: {secret: 'file:secret'}\nbot:\n  run: echo ${HOME}\n  env: {DB: 'pg://u:${DB_PASS}@h', MODE: "+
			"production, API_KEY: spelled-out, PORT: 080, EMPTY: }"))
	testenv.OK(t, c.ForNode())
	if got := []string{
		c.Network.Secret.Value(), c.Bot.Run, c.Bot.Env["PORT"].Value(), c.Bot.Env["EMPTY"].Value(),
	}; !slices.Equal(got, []string{"the-secret", "echo ${HOME}", "080", ""}) {
		t.Errorf("the values are %q", got)
	}
	for value, want := range map[string]bool{
		"the-token": true, "the-secret": true, "pg://u:the-password@h": true,
		"the-password": true, "spelled-out": true, "production": false,
	} {
		if slices.Contains(c.Secrets(), value) != want {
			t.Errorf("%q counts as secret: %t", value, !want)
		}
	}
	if !slices.Contains(c.SecretFiles(), filepath.Join(dir, "secret")) {
		t.Errorf("the secret files are %v", c.SecretFiles())
	}
	for text, want := range map[string]string{
		"bot: {}": "bot.run: is needed",
		"bot: {run: x, env: {A: '${NO_SUCH}'}}": "bot.env.A: the environment variable " +
			"NO_SUCH is not set",
		"bot: {run: x}\nnetwork: {secret: ' '}":                     ":2: network.secret: is empty",
		"bot: {run: x}\ngithub: {token: file:no}":                   "no such file",
		"bot: {run: x}\nnetwork: {secret: s}\nlisten: 0.0.0.0:3000": "set advertise",
	} {
		if err := testenv.Must(load(t, text)).ForNode(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestAddressesInAFlowList(t *testing.T) {
	c := testenv.Must(Parse("a.yaml", `network: {deputies: [192.0.2.1:3000, http://192.0.2.2:3000/ , "[::1]:3000"]}`))
	if got := fmt.Sprint(c.Network.Deputies); got != "[192.0.2.1:3000 192.0.2.2:3000 [::1]:3000]" {
		t.Errorf("got %s", got)
	}
}

func TestAnOverlayWinsKeyByKey(t *testing.T) {
	c := testenv.Must(Parse("a.yaml",
		"bot: {env: {A: a}, services: {web: {core: {run: x}}}}\nvote: {merge: {min_votes: 2}}"))
	testenv.OK(t, c.Overlay("b.yaml", "bot: {env: {B: b}, services: null}"))
	if len(c.Bot.Env) != 2 || len(c.Bot.Services) != 0 || *c.Vote.Merge != (MergeVote{15 * time.Minute, 2, 0.65}) {
		t.Errorf("got %+v and %+v", c.Bot, c.Vote.Merge)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("bot: &a {run: x, env: {<<: *a}}\ntrial: {soak: !!str 1s}\n? sloth\n: 1s\nupgrade:\n  core:\n  - a\n  -\n")
	f.Add(testenv.Must(ReadText(filepath.Join(testenv.Root(f), "config.example.yaml"))))
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Parse("f.yaml", text); err != nil {
			if _, ok := errors.AsType[*Error](err); !ok {
				t.Errorf("%v does not name the file", err)
			}
		}
	})
}
