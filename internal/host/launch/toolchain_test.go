package launch_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/sandbox"
	"github.com/bwaa-net/bwaa/internal/host/supervisor"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
	"github.com/bwaa-net/bwaa/internal/test/testlaunch"
)

func TestMain(m *testing.M) {
	supervisor.RunHelper()
	os.Exit(m.Run())
}

type files map[string]string

func (f files) write(t *testing.T, dir string) string {
	for name, text := range f {
		path := filepath.Join(dir, name)
		testenv.OK(t, os.MkdirAll(filepath.Dir(path), 0o700))
		testenv.OK(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return dir
}

// build runs a command as bot.build in the sandbox. More is further keys of bot.
func build(t *testing.T, command, more string, project files) (string, error) {
	t.Helper()
	if err := sandbox.Available(); err != nil {
		t.Skip(err)
	}
	h := testlaunch.New(t, fmt.Sprintf("bot: {run: x, build: %q, %s}", command, more))
	project.write(t, h.Folders.Release)
	var out strings.Builder
	err := testenv.Must(h.Build(h.Install, &out)).Wait(t.Context())
	return out.String(), err
}

func TestOrdinaryToolsWorkInTheSandbox(t *testing.T) {
	testenv.Slow(t, "it runs compilers")
	node := files{
		"package.json":        `{"dependencies": {"lib": "file:lib"}, "scripts": {"build": "lib"}}`,
		"pnpm-workspace.yaml": "packages: [lib]",
		"lib/package.json":    `{"name": "lib", "version": "1.0.0", "bin": {"lib": "cli.js"}}`,
		"lib/cli.js":          "#!/usr/bin/env node\nconsole.log('it', 'works')",
	}
	const wheel = `mkdir lib-1.dist-info; cd lib-1.dist-info; touch RECORD
		printf 'Metadata-Version: 2.1\nName: lib\nVersion: 1\n' >METADATA
		printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\n' >WHEEL; cd ..
		python3 -m zipfile -c lib-1-py3-none-any.whl lib.py lib-1.dist-info; rm -r lib.py lib-1.dist-info
		`
	for program, c := range map[string]struct {
		command string
		project files
	}{
		"npm":  {"npm install --offline --no-audit; npm run --offline build", node},
		"pnpm": {"pnpm install --offline; pnpm run build", node},
		"python3": {
			wheel + "python3 -m venv v; v/bin/pip install --no-index ./*.whl; v/bin/python -c 'import lib'",
			files{"lib.py": "import multiprocessing as m; m.Lock(); print('it', 'works')"},
		},
		"cargo": {"cargo run --offline", files{
			"Cargo.toml":  "[package]\nname = 'bot'\nversion = '1.0.0'\n",
			"src/main.rs": `fn main() { println!("it {}", "works") }`,
		}},
		"go": {"go run .", files{
			"go.mod": "module bot", "m.go": `package main; func main() { println("it", "works") }`,
		}},
		"gcc": {
			"tar --owner=7 -cf a.tar m.c; tar -xf a.tar; gcc -o $TMPDIR/m m.c; $TMPDIR/m >/dev/stdout",
			files{"m.c": `int puts(const char *); int main() { puts("it " "works"); }`},
		},
	} {
		t.Run(program, func(t *testing.T) {
			testenv.Program(t, program)
			const offline = "env: {npm_config_update_notifier: false, PIP_DISABLE_PIP_VERSION_CHECK: 1, GOPROXY: off}"
			out, err := build(t, "set -e; "+c.command, offline, c.project)
			if err != nil || !strings.Contains(out, "it works") || strings.Contains(out, "sandbox") {
				t.Errorf("%v:\n%s", err, out)
			}
		})
	}
}

func TestToolsKeepTheOperatorsSettingsButNoSecret(t *testing.T) {
	home := files{
		".npmrc":               "registry = http://127.0.0.1:1/npm/\n//127.0.0.1:1/:_authToken=hunter2",
		".config/pip/pip.conf": "[global]\nindex-url = http://al:hunter2@127.0.0.1:1/\nno-index = true",
		".config/go/env":       "GOPROXY=off\nGOPRIVATE=old\nGOCACHE=/hunter2",
		".rustup/settings":     "", ".certs/ca.pem": "authority", ".python-version": "version",
	}.write(t, t.TempDir())
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); name != "PATH" && name != "TMPDIR" {
			t.Setenv(name, "")
			testenv.OK(t, os.Unsetenv(name))
		}
	}
	for name, value := range map[string]string{
		"HOME": home, "GOPRIVATE": "new", "SSL_CERT_FILE": home + "/.certs/ca.pem", "NPM_TOKEN": "hunter2",
		"https_proxy": "al:hunter2@127.0.0.1:1", "CC": "clang",
	} {
		t.Setenv(name, value)
	}
	out, err := build(t, "env; cat $SSL_CERT_FILE "+home+"/.python-version", "env: {CC: gcc}", nil)
	for _, want := range []string{
		"npm_config_registry=http://127.0.0.1:1/npm/\n", "PIP_NO_INDEX=true", "GOPROXY=off", "GOPRIVATE=new", "CC=gcc",
		"RUSTUP_HOME=" + home + "/.rustup", "authorityversion", "PYTHONUNBUFFERED=1",
	} {
		if err != nil || !strings.Contains(out, want) || strings.Contains(out, "hunter2") {
			t.Fatalf("%v: want %q and no secret in\n%s", err, want, out)
		}
	}
}

func TestARefusalNamesTheSandboxAndTheKey(t *testing.T) {
	home := files{".cache/a": "", ".ssh/id": "", "my data/a": ""}.write(t, t.TempDir())
	t.Setenv("HOME", home)
	for _, c := range []struct{ command, more, want string }{
		{"touch 'HOME/my data/b'", "", "no writing to HOME/my data/b; to allow it, add its folder to bot.writable"},
		{"touch 'HOME/my data/b'", "writable: [~/my data]", ""},
		{"echo >HOME/new", "", "no writing to HOME/new;"},
		{"printf 'cannot make `HOME/x`\\n\\nCaused by:\\n Permission denied\\n'; false", "", "no writing to HOME/x;"},
		{"cat HOME/.cache/a", "", "hides HOME/.cache/a; to open it, add it or its folder to bot.writable"},
		{"cat HOME/.cache/a", "writable: [~/.cache]", ""},
		{"cat HOME/.ssh/id", "writable: [~/.ssh]", "hides HOME/.ssh/id, which may hold secrets"},
		{"touch a; $PWD/a || true", "", ""}, // it is the file's mode that refuses
	} {
		out, err := build(t, strings.ReplaceAll(c.command, "HOME", home), c.more, nil)
		out, refused := strings.ReplaceAll(out, home, "HOME"), c.want != ""
		if !strings.Contains(out, c.want) || strings.Contains(out, "bwaa: the sandbox") != refused ||
			(err != nil) != refused || refused && !strings.Contains(err.Error(), "the sandbox had refused") {
			t.Errorf("%s with %q: %v\n%s", c.command, c.more, err, out)
		}
	}
}
