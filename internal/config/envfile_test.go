package config

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func withEnvFile(t *testing.T, env, text string) (*Config, error) {
	t.Helper()
	testenv.OK(t, os.WriteFile(".env", []byte(env), 0o600))
	c := testenv.Must(load(t, text))
	return c, c.ForBot()
}

func TestAnEnvFileAsPeopleWriteIt(t *testing.T) {
	t.Chdir(t.TempDir())
	lines := []string{
		"\ufeff# caf\xe9", "", "export A=one", "  B = two words # why", `C="a # b\n\"c\" d:\e" # why`, `D='$A ${A} \n'`,
		`PEM="first`, "# second", `third"`, "PASS=pa$5word#1", "EMPTY=", "NONE= # nothing", "ALONE", "A=again",
		"E=${A}/${NO_SUCH}/${NO_SUCH:-else}", "URL=file:./dev.db?a=b", `JSON={"a": "b"}`, "F=`it's \"so\"`",
		`G="a" or "b"`, "H: yaml", "OWN=from the file", "NODE_ENV=production", "DB=${BWAA_STATE_DIR}/db",
	}
	c, err := withEnvFile(t, strings.Join(lines, "\r\n"), "bot: {run: x, env_file: .env, env: {OWN: mine}}")
	testenv.OK(t, err)
	got := map[string]string{}
	for name, s := range c.Bot.Env {
		got[name] = s.Fill(map[string]string{"BWAA_STATE_DIR": "/state"})
	}
	if diff := cmp.Diff(map[string]string{
		"A": "again", "B": "two words", "C": "a # b\n\"c\" d:\\e", "D": `$A ${A} \n`, "PEM": "first\n# second\nthird",
		"PASS": "pa$5word#1", "EMPTY": "", "NONE": "", "E": "again/${NO_SUCH}/else", "URL": "file:./dev.db?a=b",
		"JSON": `{"a": "b"}`, "F": `it's "so"`, "G": `"a" or "b"`, "H": "yaml", "OWN": "mine",
		"NODE_ENV": "production", "DB": "/state/db",
	}, got); diff != "" {
		t.Error(diff)
	}
	if s := c.Secrets(); !slices.Contains(s, "two words") || slices.Contains(s, "production") {
		t.Errorf("it blanks %q", s)
	}
	if !slices.Contains(c.SecretFiles(), testenv.Must(filepath.Abs(".env"))) {
		t.Errorf("it hides only %q", c.SecretFiles())
	}
	changed, _ := withEnvFile(t, "A=other", "bot: {run: x, env_file: .env, env: {OWN: mine}}")
	if got := c.Changes(changed); !slices.Equal(got, []string{"bot.env"}) {
		t.Errorf("a reload would see changes to %q", got)
	}
}

func TestMistakesInAnEnvFileShowNoValue(t *testing.T) {
	t.Chdir(t.TempDir())
	for env, want := range map[string]string{
		"A=1\nhush hush":           ".env:2: this line is not NAME=value",
		"A=\"1\n2\"\nB='hush\nC=1": ".env:3: the quote that opens",
		"A=\"hush\nB=\"hush\"":     ".env:1: the quote that opens",
		"A=hush\xe9":               ".env:1: this is not UTF-8",
		"A=hush\n" + strings.Repeat("A=${A}${A}\n", 60): "more than 1 MiB",
	} {
		_, err := withEnvFile(t, env, "bot: {run: x, env_file: .env}")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.40q gives %v, want %q", env, err, want)
		}
	}
	_, err := withEnvFile(t, "", "bot: {run: x, env_file: gone}")
	if err == nil || !strings.Contains(err.Error(), "bot.env_file: ") ||
		!strings.Contains(err.Error(), "no such file") {
		t.Errorf("a missing file gives %v", err)
	}
}

func TestNamesThatWaitForTheBotsStart(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("ODD", "${PORT}")
	t.Setenv("PORT", "1")
	for text, want := range map[string]string{
		`serve: {listen: 80}, env: {A: "${PORT} ${ODD} ${BWAA_PR}"}`: "2 ${PORT} ",
		`env: {A: "file:${BWAA_STATE_DIR}/db"}`:                      "file:/state/db",
		`env: {A: "${PORT}"}`:                                        "1",
	} {
		c, err := withEnvFile(t, "", "bot: {run: x, "+text+"}")
		testenv.OK(t, err)
		if got := c.Bot.Env["A"].Fill(map[string]string{"PORT": "2", "BWAA_STATE_DIR": "/state"}); got != want {
			t.Errorf("%s gives %q, want %q", text, got, want)
		}
	}
}

func TestHostNames(t *testing.T) {
	find := func(host string) (ips []netip.Addr, _ error) {
		for ip := range strings.FieldsSeq(map[string]string{
			"a": "2001:db8::1 127.0.1.1 ::ffff:192.0.2.1", "b": "192.0.2.2", "alias": "192.0.2.2", "self": "127.0.1.1",
		}[host]) {
			ips = append(ips, netip.MustParseAddr(ip))
		}
		if ips == nil {
			return nil, &net.DNSError{Err: "no such host"}
		}
		return ips, nil
	}
	const self = "listen: 0.0.0.0:1\nadvertise: a:1\n"
	for text, want := range map[string]string{
		self + "network: {clerk: b:1, deputies: [a:1, b:1, 192.0.2.3:1]}": "192.0.2.1:1 " +
			"[192.0.2.1:1 192.0.2.2:1 192.0.2.3:1]",
		"listen: '[2001:db8::1]:1'\nadvertise: a:1": "[2001:db8::1]:1 []",
		"listen: b:1":                                             "192.0.2.2:1 []",
		"advertise: typo:1":                                       ":1: advertise: cannot find the address of typo",
		"listen: 0.0.0.0:1\nadvertise: self:1":                    "correct /etc/hosts",
		self + "network: {deputies: [a:1, b:1, alias:1]}":         "has 192.0.2.2:1 twice",
		self + "network: {clerk: b:2, deputies: [a:1, b:1, b:3]}": "lacks network.clerk",
	} {
		c := testenv.Must(Parse("a.yaml", text))
		err := c.resolveNames(find)
		got := fmt.Sprint(c.Addr, " ", c.Network.Deputies)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}
