package config_test

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestKeysAndLoginsAreSecrets(t *testing.T) {
	t.Setenv("KEY", "from-env")
	dir := t.TempDir()
	cert, _, err := realserver.ClientCert()
	testenv.OK(t, err)
	const common = `server: x, client_cert: "file:irc.pem", ` +
		`channels: ["#a plain-key", "#b", "#c ${KEY}", "#d file:key"]`
	for name, text := range map[string]string{
		"irc.pem": cert, "key": "from-file\n",
		"c.yaml": "bot: {run: x}\nchat: {irc: {sasl: {}, " + common + "}}\n" +
			"fleet: {networks: [{name: n, nickserv: {password: of-nickserv}, " + common + "}]}",
	} {
		testenv.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	c := testenv.Must(config.Load(filepath.Join(dir, "c.yaml")))
	testenv.OK(t, c.ForBot())
	for _, i := range []*config.IRC{c.Chat.IRC, c.Fleet.Networks[0].IRC()} {
		login := testenv.Must(c.Login("it", i))
		if !slices.Equal(i.ChannelNames(), []string{"#a", "#b", "#c", "#d"}) ||
			!maps.Equal(i.ChannelKeys(), map[string]string{"#a": "plain-key", "#c": "from-env", "#d": "from-file"}) ||
			login.ClientCert == "" || login.SASLExternal == (login.NickServPassword != "") {
			t.Errorf("got %q with %q and %+v", i.ChannelNames(), i.ChannelKeys(), login)
		}
	}
	for _, secret := range []string{"plain-key", "from-env", "from-file", "of-nickserv"} {
		if !slices.Contains(c.Secrets(), secret) {
			t.Errorf("%s is no secret", secret)
		}
	}
	if !slices.Contains(c.SecretFiles(), filepath.Join(dir, "irc.pem")) {
		t.Errorf("the bot may read all but %q", c.SecretFiles())
	}
}

func TestMistakesInAnIRCLogin(t *testing.T) {
	for keys, want := range map[string]string{
		`channels: "a hunter2"`:                             "not a channel",
		`channels: "#a hunter2 more"`:                       "the key of #a takes",
		`channels: "#a hunter2,more"`:                       "the key of #a takes",
		`channels: "#a #b"`:                                 "takes one channel",
		`channels: ["#a hunter2", "#A"]`:                    "listed twice",
		`channels: "#a", sasl: {}`:                          "needs a user",
		`channels: "#a", client_cert: hunter2.pem`:          "takes file:PATH",
		`channels: "#a", client_cert: x, tls: false`:        "of no use with tls: false",
		`channels: "#a", nickserv: {password: "hunter2 x"}`: "without a space",
		`channels: "#a", nickserv: {user: "a b"}`:           "nickserv.user",
	} {
		c, err := config.Parse("c.yaml", "bot: {run: x}\nchat: {irc: {server: x, "+keys+"}}")
		if err == nil {
			testenv.OK(t, c.ForBot())
			_, err = c.Login("chat.irc", c.Chat.IRC)
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives %v, want %s", keys, err, want)
		}
	}
}
