# A Sidekiq worker that finds its master through the Sentinels, and keeps itself supplied with jobs.
require "sidekiq"
require "sidekiq/cli"

Redis.silence_deprecations = true
SENTINELS = [1, 2, 3].map { |number| { host: "sentinel-#{number}", port: 26_379 } }
REDIS = { url: "redis://troupe", sentinels: SENTINELS, role: :master, network_timeout: 3 }.freeze
Sidekiq.configure_server { |config| config.redis = REDIS }

class Job
  include Sidekiq::Worker

  def perform = Sidekiq.redis { |redis| redis.incr("sidekiq") }
end

Thread.new do
  loop do
    sleep 0.2
    Job.perform_async
  rescue Redis::BaseError, SocketError
    next
  end
end
Sidekiq::CLI.instance.parse(["--require", File::NULL, "--concurrency", "2"])
Sidekiq::CLI.instance.run(boot_app: false)
