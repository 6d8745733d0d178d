package main

import (
	"embed"
	"io/fs"
	"strings"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

//go:embed testdata
var sources embed.FS

// A service is a program in testdata, and the way in which its operator runs it.
type service struct {
	name   string
	folder string
	main   string // the file that is run, and that an edit changes unless it names another
	config string
}

const doorConfig = `bot:
  serve: {listen: "127.0.0.1:{{port}}"}
  services: {web: {core: {http: /healthz}}}
trial:
  requests:
    - {method: POST, path: /orders, body: '{"item": 3, "quantity": 2}'}
`

const fixedPortConfig = `bot:
  env: {HOST: 127.0.0.1, PORT: "{{port}}"}
  services: {web: {core: {http: "http://127.0.0.1:{{port}}/healthz"}}}
trial:
  requests:
    - /items
    - /items/7
    - /recommendations
    - /reports/stock
    - {method: POST, path: /orders, body: '{"item": 3, "quantity": 2}'}
`

var (
	nodeDoor     = &service{"node", "node", "server.js", doorConfig}
	pythonDoor   = &service{"python", "python", "server.py", doorConfig}
	nodeNoDoor   = &service{"node-no-door", "node", "server.js", fixedPortConfig}
	pythonNoDoor = &service{"python-no-door", "python", "server.py", fixedPortConfig}
	ircBot       = &service{name: "irc", folder: "irc", main: "bot.py"}
	hubot        = &service{name: "hubot", folder: "hubot", main: "bot.js"}

	services = []*service{nodeDoor, pythonDoor, nodeNoDoor, pythonNoDoor, ircBot, hubot}
)

func (s *service) hasDoor() bool { return s.config == doorConfig }

func (s *service) command() string {
	if strings.HasSuffix(s.main, ".py") {
		return "exec python3 -u " + s.main
	}
	return "exec node " + s.main
}

func (s *service) files() botworld.Files {
	folder, files := must(fs.Sub(sources, "testdata/"+s.folder)), botworld.Files{}
	check(fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = string(must(fs.ReadFile(folder, path)))
		}
		return err
	}))
	return files
}
