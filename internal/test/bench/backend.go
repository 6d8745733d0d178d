package main

import (
	"io"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/gorilla/websocket"
)

// A filler is an endless body that costs nothing to make.
type filler struct{}

func (filler) Read(p []byte) (int, error) { return len(p), nil }

// beTheBackend is the bot behind the proxies. It does as little as it can, so that they are what is measured.
func beTheBackend() {
	serve := func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/port":
			_, _ = io.WriteString(w, os.Getenv("PORT"))
		case "/socket":
			echoSocket(w, r)
		case "/large":
			size, _ := io.Copy(io.Discard, r.Body)
			w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
			_, _ = io.CopyN(w, filler{}, size)
		default:
			_, _ = io.WriteString(w, "hello\n")
		}
	}
	server := &http.Server{
		Addr: "127.0.0.1:" + os.Getenv("PORT"), Handler: http.HandlerFunc(serve), ReadHeaderTimeout: time.Minute,
	}
	check(server.ListenAndServe())
}

func echoSocket(w http.ResponseWriter, r *http.Request) {
	socket, err := new(websocket.Upgrader).Upgrade(w, r, nil)
	if err != nil {
		return
	}
	defer socket.Close()
	for {
		kind, message, err := socket.ReadMessage()
		if err != nil || socket.WriteMessage(kind, message) != nil {
			return
		}
	}
}
