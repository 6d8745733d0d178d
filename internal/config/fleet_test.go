package config

import (
	"strings"
	"testing"
)

func TestMistakesInTheFleet(t *testing.T) {
	networks := func(items ...string) string { return "fleet: {networks: [" + strings.Join(items, ", ") + "]}" }
	const good = `{name: a, server: x, channels: "#a"}`
	expectMistakes(t, map[string]string{
		networks("null"):     "fleet.networks.0: needs a name",
		networks(good, good): "fleet.networks.1.name: a is listed twice",
		networks(good, `{name: b, server: "x:6697", channels: "#b"}`):           "put all its channels in one network",
		networks(`{name: a, server: x, channels: [a]}`):                         "fleet.networks.0.channels.0",
		networks(`{name: a, server: x, channels: "#a", connections_per_ip: 0}`): "is from 1 to 500",
		`fleet: {ip: example.net}`:                                              "fleet.ip",
		`fleet: {max_size: 1KiB}`:                                               "at least 4MiB",
		`fleet: {retention: 1s}`:                                                "fleet.retention",
	})
}
