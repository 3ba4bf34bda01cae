/// Who makes a product.
#[derive(ensue::Value, Clone, Debug, Default, PartialEq)]
pub struct Maker {
    pub country: String,
    pub rating: i64,
}

/// A product in a catalogue that can be searched.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 5)]
pub struct Product {
    #[actor(id)]
    pub sku: String,
    pub listed: bool,
    #[actor(searchable)]
    pub name: String,
    #[actor(searchable)]
    pub price: i64,
    #[actor(searchable)]
    pub stock: i64,
    #[actor(searchable)]
    pub tags: Vec<String>,
    #[actor(searchable(country, rating))]
    pub maker: Maker,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    AlreadyListed,
    TooFew { stock: i64 },
}

#[ensue::handlers]
impl Product {
    #[command(when = !self.listed)]
    fn list(name: String, price: i64, stock: i64, tags: Vec<String>, country: String, rating: i64) -> Listed {
        Listed { name, price, stock, tags, country, rating }
    }

    #[command(name = list)]
    fn refuse_listing() -> Result<(), Rejection> {
        Err(Rejection::AlreadyListed)
    }

    #[command(when = self.listed)]
    fn reprice(price: i64) -> Repriced {
        Repriced { price }
    }

    #[command(when = self.listed)]
    fn restock(count: i64) -> Restocked {
        Restocked { count }
    }

    #[command]
    fn sell(&self, count: i64) -> Result<Sold, Rejection> {
        if self.stock > count { Ok(Sold { count }) } else { Err(Rejection::TooFew { stock: self.stock }) }
    }

    #[command(when = self.listed)]
    fn relocate(country: String) -> Relocated {
        Relocated { country }
    }

    #[event]
    fn listed(&mut self, name: String, price: i64, stock: i64, tags: Vec<String>, country: String, rating: i64) {
        *self =
            Self { sku: self.sku.clone(), listed: true, name, price, stock, tags, maker: Maker { country, rating } };
    }

    #[event]
    fn repriced(&mut self, price: i64) {
        self.price = price;
    }

    #[event]
    fn restocked(&mut self, count: i64) {
        self.stock += count;
    }

    #[event]
    fn sold(&mut self, count: i64) {
        self.stock -= count;
    }

    #[event]
    fn relocated(&mut self, country: String) {
        self.maker.country = country;
    }
}
