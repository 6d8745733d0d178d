package config

import (
	"strings"
	"testing"
)

func TestWhichChecksGoToTheReleaseBehindTheDoor(t *testing.T) {
	bot := Bot{Serve: &Serve{Listen: ":8080"}}
	for check, want := range map[Check]string{
		{HTTP: "/healthz?deep=1"}:               "/healthz?deep=1",
		{HTTP: "http://localhost:8080/healthz"}: "/healthz",
		{HTTP: "https://[::1]:8080"}:            "/",
		{TCP: "127.0.0.1:8080"}:                 "/",
		{HTTP: "http://127.0.0.1:9090/"}:        "",
		{HTTP: "http://192.0.2.1:8080/"}:        "",
		{Run: "true"}:                           "",
	} {
		path, own := bot.OwnPath(&check)
		bot.Services = map[string]Service{"web": {Core: &check}}
		_, needsPort := bot.AllServices()[PortService]
		if own != (want != "") || own && path != want || needsPort == own {
			t.Errorf("%+v: the path is %q, %v; the port has a check of its own: %v", check, path, own, needsPort)
		}
	}
}

func TestMistakesInServe(t *testing.T) {
	for bot, want := range map[string]string{
		"serve: {overlap: false}":                       "bot.serve.listen: takes",
		"serve: {listen: 'localhost:3000'}":             "the node's own address",
		"serve: {listen: 80, trusted_proxies: [nginx]}": "is not an address or a network",
		"serve: {listen: 80, tls: {cert: a.pem}}":       "needs both",
		"serve: {listen: 80, drain: 100h}":              "is outside",
		"services: {web: {core: {http: /healthz}}}":     "needs bot.serve",
		"serve: {listen: 80}, services: {web: {}}":      "needs a core check",
	} {
		if _, err := Parse("config.yaml", "bot: {"+bot+"}"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", bot, err)
		}
	}
}
