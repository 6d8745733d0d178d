package setup

import (
	"cmp"
	"reflect"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestGuessServe(t *testing.T) {
	const express = "app.listen(process.env.PORT || 4000)"
	for name, c := range map[string]struct {
		files           map[string]string
		listen, whyOnce string
	}{
		"no port":         {map[string]string{"bot.js": "const SUPPORT = process.env.SUPPORT"}, "", ""},
		"only a library":  {map[string]string{"node_modules/x/a.js": express}, "", ""},
		"express":         {map[string]string{"src/app.js": express}, ":4000", ""},
		"the node's own":  {map[string]string{"app.ts": "const { PORT = 3000 } = process.env"}, ":8080", ""},
		"flask":           {map[string]string{"app.py": `run(port=int(os.environ.get("PORT", 5000)))`}, ":5000", ""},
		"go":              {map[string]string{"main.go": `":" + os.Getenv("PORT")`}, ":8080", ""},
		"a Procfile":      {map[string]string{"Procfile": "web: gunicorn -b :$PORT app"}, ":8080", ""},
		"gunicorn":        {map[string]string{"Procfile": "web: gunicorn app:app"}, ":8080", ""},
		"gunicorn, bound": {map[string]string{"Procfile": "web: gunicorn -b :9000 app:app"}, "", ""},
		"gunicorn's own config": {
			map[string]string{"Procfile": "web: gunicorn app:app", "gunicorn.conf.py": "bind = ':9000'"}, "", "",
		},
		"next":              {map[string]string{"package.json": `{"scripts": {"start": "next start"}}`}, ":8080", ""},
		"next, with a port": {map[string]string{"package.json": `{"scripts": {"start": "next start -p 81"}}`}, "", ""},
		"a chat bot": {
			map[string]string{"a.js": express, "package.json": `{"discord.js": "14"}`}, ":4000", "discord.js",
		},
		"a database": {
			map[string]string{"a.js": express + "; pg(process.env.DATABASE_URL)"}, ":4000", "DATABASE_URL",
		},
		"a .env file": {map[string]string{"a.js": express, ".env": "STRIPE_SECRET=hush"}, ":4000", "STRIPE_SECRET"},
		"sqlite":      {map[string]string{"a.py": `import sqlite3; os.environ["PORT"]`}, ":8080", "its files"},
	} {
		host := guess(t, c.files)
		serve, whyOnce := host.Serve, host.WhyOnce
		got := cmp.Or(serve, &config.Serve{Overlap: true})
		if got.Listen != c.listen || got.Overlap != (c.whyOnce == "") || !strings.Contains(whyOnce, c.whyOnce) {
			t.Errorf("%s: it proposes %+v, because %q", name, serve, whyOnce)
		}
		written := testenv.Must(config.Parse("config.yaml", host.text("", "secret")))
		if !reflect.DeepEqual(written.Bot.Serve, serve) {
			t.Errorf("%s: it writes %+v", name, written.Bot.Serve)
		}
	}
}

func TestInitExplainsThePorts(t *testing.T) {
	const hint = "listen on the port in PORT"
	for name, c := range map[string]struct {
		files map[string]string
		want  string
	}{
		"a fixed port":   {map[string]string{"app.js": "require('express')().listen(4000)"}, hint},
		"flask run":      {map[string]string{"app.py": "from flask import Flask"}, hint},
		"go":             {map[string]string{"main.go": `http.ListenAndServe(":80", nil)`}, hint},
		"no server":      {map[string]string{"app.py": "print('flask')"}, ""},
		"a door":         {map[string]string{"app.js": "app.listen(process.env.PORT)"}, "on every interface"},
		"the node's own": {map[string]string{"app.js": "app.listen(process.env.PORT || 3000)"}, "3000 is the node's"},
	} {
		host := guess(t, c.files)
		said := strings.Join(append(host.Guesses, host.Steps...), "\n")
		if !strings.Contains(said, c.want) || strings.Contains(said, hint) != (c.want == hint) {
			t.Errorf("%s: it says %q", name, said)
		}
	}
}
