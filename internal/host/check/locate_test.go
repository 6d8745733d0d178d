package check

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/launch"
	"github.com/bwaa-net/bwaa/internal/host/release"
)

func withPorts(usual, shadow string) *config.Config {
	cfg, a, b := config.Default(), config.Literal(usual), config.Literal(shadow)
	cfg.Bot.Env, cfg.Trial.Env = map[string]*config.Secret{"PORT": &a}, map[string]*config.Secret{"PORT": &b}
	return cfg
}

func TestShadowPort(t *testing.T) {
	for text, want := range map[string]int{"8081": 8081, "8080": 0, "08080": 0, "http": 0, "-1": 0, "70000": 0} {
		if got := ShadowPort(withPorts("8080", text)); got != want {
			t.Errorf("%q gives %d, want %d", text, got, want)
		}
	}
	if got := ShadowPort(config.Default()); got != 0 {
		t.Errorf("without PORT it is %d", got)
	}
}

func TestProbes(t *testing.T) {
	cfg := withPorts("8080", "8081")
	cfg.Bot.Services = map[string]config.Service{
		"admin":  {Core: &config.Check{HTTP: "http://al:pw@127.0.0.1:9000/up?a"}, Optional: true},
		"irc":    {Core: &config.Check{TCP: "127.0.0.1:6667"}},
		"script": {Core: &config.Check{Run: "true"}},
		"tls":    {Core: &config.Check{HTTP: "https://127.0.0.1:9443/"}},
		"web": {
			Core: &config.Check{HTTP: "http://127.0.0.1:8080/up"}, Full: &config.Check{HTTP: "http://127.0.0.1:9000/"},
		},
	}
	for name, c := range map[string]struct {
		in   launch.Instance
		want []Probe
	}{
		"live": {launch.Instance{}, []Probe{
			{Service: "irc", Needed: true, Address: "127.0.0.1:6667"},
			{Service: "web", Needed: true, Address: "127.0.0.1:8080", Target: "/up", Header: map[string][]string{}},
			{Service: "admin", Address: "127.0.0.1:9000", Target: "/up?a",
				Header: map[string][]string{"Authorization": {"Basic YWw6cHc="}}},
			{Service: "web", Address: "127.0.0.1:9000", Target: "/", Header: map[string][]string{}},
		}},
		"a shadow": {
			launch.Instance{ShadowOf: &release.Install{}, Port: 8081},
			[]Probe{{Service: "web", Needed: true, Target: "/up"}},
		},
		"a shadow without a port": {launch.Instance{ShadowOf: &release.Install{}}, nil},
	} {
		if diff := cmp.Diff(c.want, Checker{Config: cfg}.Of(c.in).Probes(t.Context())); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}
