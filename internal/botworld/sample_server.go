package botworld

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// sampleServerName is the name under which this program is the sample bot's web server.
const sampleServerName = "sample-server"

func (w *World) sampleServer() string { return filepath.Join(w.Dir, sampleServerName) }

// installSampleServer puts this program where the sandbox lets the bot run it.
func (w *World) installSampleServer() error {
	if os.Link(w.Binary, w.sampleServer()) == nil {
		return nil
	}
	program, err := os.ReadFile(w.Binary)
	if err == nil {
		err = os.WriteFile(w.sampleServer(), program, 0o700) //nolint:gosec // it is a program
	}
	if err != nil {
		return fmt.Errorf("installing the sample bot's server: %w", err)
	}
	return nil
}

// RunHelper never returns if this process was started as the sample bot's server.
func RunHelper() {
	if filepath.Base(os.Args[0]) != sampleServerName {
		return
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintln(w, "The sample bot, at", os.Getenv("BWAA_HEAD"))
	})
	routes.HandleFunc("GET /greetings/{number}", greet)
	address := net.JoinHostPort(os.Getenv("HOST"), os.Getenv("PORT"))
	log.Fatal((&http.Server{Addr: address, Handler: routes, ReadHeaderTimeout: time.Minute}).ListenAndServe())
}

// greet answers in one of the languages that the repository lists.
func greet(w http.ResponseWriter, r *http.Request) {
	list, _ := os.ReadFile("languages")
	languages := strings.Fields(string(list))
	number, err := strconv.Atoi(r.PathValue("number"))
	if err != nil || number < 0 || len(languages) == 0 {
		http.NotFound(w, r)
		return
	}
	greeting, err := os.ReadFile(filepath.Join("greetings", languages[number%len(languages)]))
	if err != nil {
		log.Print("ERROR ", err)
		http.Error(w, "no greeting", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = w.Write(greeting)
}
