// A QuickFIX acceptor with validation on, which a test speaks for.
//
//   acceptor BEGIN_STRING TRANSPORT_DICTIONARY APPLICATION_DICTIONARY
//
// It prints `port N`, `in MESSAGE`, `out MESSAGE` and `event TEXT`, and takes these lines:
//   send 35=W|55=A|...   validates the message, and sends it
//   refuse TEXT          turns logons down, or takes them again if there is no text
//   logout TEXT          ends the session
//   open                 ends the logout

#include <arpa/inet.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>
#include <mutex>
#include <sstream>

#include <quickfix/Application.h>
#include <quickfix/MessageStore.h>
#include <quickfix/Session.h>
#include <quickfix/SessionSettings.h>
#include <quickfix/SocketAcceptor.h>

static std::mutex mutex;
static std::string refusal;

static void say(const std::string &kind, std::string text) {
  std::replace(text.begin(), text.end(), '\x01', '|');
  std::lock_guard<std::mutex> lock(mutex);
  std::cout << kind << ' ' << text << std::endl;
}

// QuickFIX has no setting for the address. This takes the place of the C library's function.
extern "C" int bind(int socket, const sockaddr *, socklen_t) noexcept {
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  socklen_t length = sizeof address;
  long outcome = syscall(SYS_bind, socket, &address, length);
  getsockname(socket, reinterpret_cast<sockaddr *>(&address), &length);
  if (outcome == 0) say("port", std::to_string(ntohs(address.sin_port)));
  return outcome;
}

struct Printer : FIX::Log, FIX::LogFactory {
  FIX::Log *create() override { return this; }
  FIX::Log *create(const FIX::SessionID &) override { return this; }
  void destroy(FIX::Log *) override {}
  void clear() override {}
  void backup() override {}
  void onIncoming(const std::string &text) override { say("in", text); }
  void onOutgoing(const std::string &text) override { say("out", text); }
  void onEvent(const std::string &text) override { say("event", text); }
};

struct Counterparty : FIX::NullApplication {
  void fromAdmin(const FIX::Message &message, const FIX::SessionID &) throw(FIX::RejectLogon) override {
    std::lock_guard<std::mutex> lock(mutex);
    if (message.getHeader().getField(35) == "A" && !refusal.empty()) throw FIX::RejectLogon(refusal);
  }

  // Only a message that has passed validation comes here.
  void fromApp(const FIX::Message &message, const FIX::SessionID &) throw() override {
    say("valid", message.toString());
  }
};

int main(int, char **arguments) {
  const std::string version = arguments[1], transport = arguments[2], application = arguments[3];
  // A session ends once a day, so that is put far from now.
  const std::string turn = std::to_string(100 + (time(nullptr) / 3600 + 12) % 24).substr(1) + ":00:00";
  std::stringstream text;
  text << "[SESSION]\nConnectionType=acceptor\nSocketAcceptPort=1\nSocketNodelay=Y\n"
       << "SenderCompID=VENUE\nTargetCompID=WAVEVOL\nBeginString=" << version
       << "\nStartTime=" << turn << "\nEndTime=" << turn << "\nResetOnLogon=Y\nUseDataDictionary=Y"
       << "\nDataDictionary=" << application << "\nTransportDataDictionary=" << transport
       << "\nAppDataDictionary=" << application << "\nDefaultApplVerID=FIX.5.0SP2\n";
  const FIX::SessionSettings settings(text);
  const FIX::SessionID id(version, "VENUE", "WAVEVOL");
  const FIX::DataDictionary of_session(transport), of_application(application);
  Counterparty counterparty;
  Printer printer;
  FIX::MemoryStoreFactory store;
  FIX::SocketAcceptor acceptor(counterparty, store, settings, printer);
  acceptor.start();
  FIX::Session *session = FIX::Session::lookupSession(id);
  for (std::string line; std::getline(std::cin, line);) {
    const std::string command = line.substr(0, line.find(' '));
    std::string rest = line.substr(std::min(line.size(), command.size() + 1));
    if (command == "send") {
      rest = "8=" + version + "|9=0|" + rest.substr(0, 5) + "49=VENUE|56=WAVEVOL|34=1|52=20260105-00:00:00|" +
             rest.substr(5) + "|10=000|";
      std::replace(rest.begin(), rest.end(), '|', '\x01');
      FIX::Message message(rest, of_session, of_application, false);
      FIX::DataDictionary::validate(message, &of_session, &of_application);
      session->send(message);
    } else if (command == "refuse") {
      std::lock_guard<std::mutex> lock(mutex);
      refusal = rest;
    } else if (command == "logout") {
      session->logout(rest);
    } else if (command == "open") {
      session->logon();
    }
    say("done", command);
  }
  _exit(0);
}
